import type { INestApplicationContext } from '@nestjs/common';
import { TestbedError } from '../core/errors.js';
import type { Boot, Feature } from '../core/feature.js';
import { instancesNamed, instancesOf } from '../internals/nest.js';
import { declaredJobs, holdBackCrons, watchRegistry, type Jobs } from '../internals/nest-schedule.js';

/** Holds back the jobs of `@nestjs/schedule`, and runs one on demand. */
export class ScheduledJobs implements Feature {
  readonly #registered: Jobs = new Map();
  private readonly fireByThemselves: boolean;

  constructor({ fireByThemselves }: { fireByThemselves: boolean }) {
    this.fireByThemselves = fireByThemselves;
  }

  afterCompile(app: INestApplicationContext, boot: Boot): void {
    for (const registry of instancesNamed(app, 'SchedulerRegistry')) {
      watchRegistry(registry, this.#registered, { pause: !this.fireByThemselves });
    }
    if (!this.fireByThemselves) instancesNamed(app, 'SchedulerOrchestrator').forEach(holdBackCrons);
    boot.undo.push(() => this.#registered.clear());
  }

  async run(app: INestApplicationContext, name: string): Promise<void> {
    // The declared method comes first: the registry's wrapper of it swallows errors.
    const jobs: Jobs = new Map([...this.#registered, ...declaredJobs(instancesOf(app))]);
    const job = jobs.get(name);
    if (!job) {
      const names = [...jobs.keys()].filter((key) => !/^[\da-f-]{36}$/.test(key)).join(', ');
      throw new TestbedError(`the app has no scheduled job "${name}". Its jobs: ${names || 'none'}.`);
    }
    await job();
  }
}
