import type { INestApplicationContext } from '@nestjs/common';
import { sleep, until } from '../node/real-time.js';
import { TestbedError } from '../core/errors.js';
import type { Feature } from '../core/feature.js';
import type { Plugin, PluginSteps } from '../core/plugin.js';
import type { RunningTestbed, TestScope } from '../core/test-scope.js';
import { accessOf } from '../fence/access.js';
import { hooks } from '../fence/hooks.js';
import { contextOf, type Needs } from './plugin-context.js';

const RECONNECT_MS = 1000;
const HANDSHAKE_MS = 50;

/** Takes the plugins of a class through the lifecycle. */
export class PluginsFeature implements Feature {
  readonly #started = new Map<string, PluginSteps>();
  #hasStarted = false;
  #detours = 0;

  constructor(
    private readonly testbed: RunningTestbed,
    private readonly plugins: Iterable<Plugin>,
    private readonly needs: Omit<Needs, 'moveClock'>,
  ) {}

  handleOf(name: string): object {
    const steps = this.#started.get(name);
    if (steps) return steps.handle;
    throw new TestbedError(`cannot use the plugin "${name}" yet: it starts after configureEnvironment().`);
  }

  async beforeBoot(): Promise<void> {
    if (this.#hasStarted) return;
    this.#hasStarted = true;
    const { testbed } = this;
    for (const plugin of this.plugins) {
      const context = contextOf(
        testbed,
        { ...this.needs, moveClock: this.#moveClock },
        () => this.#detours++,
      );
      const steps = await testbed.startTimes.of(`starting the plugin "${plugin.name}"`, () =>
        plugin.start(context),
      );
      this.#started.set(plugin.name, steps);
      accessOf(testbed).pluginNames.push(plugin.name);
    }
    hooks.changed();
    await this.#moveEarlierClients();
  }

  /** A client that a static import has connected is cut off, so that it connects again, to the plugin's server. */
  async #moveEarlierClients(): Promise<void> {
    const expected = this.#detours + (accessOf(this.testbed).redirects.length > 0 ? hooks.cutStrays() : 0);
    if (expected > this.#detours && (await until(RECONNECT_MS, () => this.#detours >= expected)))
      await sleep(HANDSHAKE_MS);
  }

  async afterBoot(app: INestApplicationContext): Promise<void> {
    await this.#moveEarlierClients();
    for (const steps of this.#started.values()) await steps.afterBoot?.(app);
  }

  async afterSeed(): Promise<void> {
    for (const steps of this.#started.values()) await steps.afterSeed?.();
  }

  async beginTest(test: TestScope): Promise<void> {
    for (const steps of this.#started.values()) {
      if (steps.beginTest) await steps.beginTest();
      if (steps.endTest) test.undo.push(() => steps.endTest!());
    }
  }

  readonly #moveClock: Needs['moveClock'] = async (move, except) => {
    for (const [name, steps] of this.#started) if (!except.includes(name)) await steps.moveClock?.(move);
  };

  async pending(): Promise<string[]> {
    return (await Promise.all(Array.from(this.#started.values(), (steps) => steps.pending?.() ?? []))).flat();
  }
}
