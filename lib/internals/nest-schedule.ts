// The private parts of @nestjs/schedule and of `cron`. Checked against @nestjs/schedule 12.0.
import { MetadataScanner } from '@nestjs/core/metadata-scanner.js';
import { patch } from '../node/patch.js';

export type Jobs = Map<string, () => unknown>;

/** The jobs that decorators declare, by their own name and as `Class.method`. */
export function declaredJobs(instances: any[]): Jobs {
  const jobs: Jobs = new Map();
  const scanner = new MetadataScanner();
  for (const instance of instances) {
    const prototype = Object.getPrototypeOf(instance);
    for (const method of prototype ? scanner.getAllMethodNames(prototype) : []) {
      const metadata = (key: string): any => Reflect.getMetadata(key, prototype[method]);
      if (metadata('SCHEDULER_TYPE') === undefined) continue;
      const run = (): unknown => instance[method]();
      const name = metadata('SCHEDULER_NAME') ?? metadata('SCHEDULE_CRON_OPTIONS')?.name;
      if (name) jobs.set(name, run);
      jobs.set(`${instance.constructor.name}.${method}`, run);
    }
  }
  return jobs;
}

/** A cron job is started before the registry gets it, and fires at once if its time comes while it is being made. */
export function holdBackCrons(orchestrator: any): void {
  patch(
    orchestrator,
    'addCron',
    (add) => (method: unknown, options: object) =>
      add.call(orchestrator, method, { ...options, disabled: true }),
  );
}

/** Collects each job that the registry is given, and with `pause` stops its clock. */
export function watchRegistry(registry: any, jobs: Jobs, { pause }: { pause: boolean }): void {
  patch(registry, 'addCronJob', (original) => (name: string, job: any) => {
    jobs.set(name, () => Promise.all(job._callbacks.map((tick: any) => tick.call(job.context))));
    if (pause) {
      job.stop();
      job.start = (): void => {};
    }
    return original.call(registry, name, job);
  });
  for (const method of ['addInterval', 'addTimeout']) {
    patch(registry, method, (original) => (name: string, timer: any) => {
      jobs.set(name, timer._onTimeout);
      if (pause) clearTimeout(timer);
      return original.call(registry, name, timer);
    });
  }
}
