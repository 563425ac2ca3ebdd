import type { INestApplicationContext } from '@nestjs/common';
import { sleep, until } from '../core/clock.js';
import { sameServer } from '../core/endpoint.js';
import { TestbedError } from '../core/errors.js';
import type { Feature } from '../core/host.js';
import { whenInert } from '../core/linger.js';
import { liveHosts, origin, scopeOf } from '../core/origin.js';
import { differences } from '../core/partial-match.js';
import type { Plugin, PluginContext, PluginSteps, RecordsOptions } from '../core/plugin.js';
import { Recording } from '../core/records.js';
import { Records } from '../core/selectable-records.js';
import { addHint, type Host, type TestScope } from '../core/test-scope.js';
import { untraced } from '../core/untraced.js';
import { accessOf } from '../fence/access.js';
import { parseAllowed } from '../fence/allow-list.js';
import { connectionOf } from '../fence/connection.js';
import { hooks } from '../fence/hooks.js';

class PluginRecords<T extends object, Fields> extends Records<T, Fields> {
  protected readonly noun: string;

  constructor(
    recording: () => Recording<T>,
    private readonly options: RecordsOptions<T, Fields>,
  ) {
    super(recording);
    this.noun = options.noun;
  }

  protected nameOf(record: T): string {
    return this.options.nameOf(record);
  }

  protected line(record: T): string {
    return this.options.line?.(record) ?? this.nameOf(record);
  }

  protected override differences(record: T, fields: Fields): string[] {
    return differences(this.options.comparable?.(record, fields) ?? record, fields);
  }
}

type Needs = Pick<PluginContext, 'setVariable' | 'settled' | 'databases'>;

const RECONNECT_MS = 1000;
const HANDSHAKE_MS = 50;

function contextOf(host: Host, needs: Needs, onDetour: () => void): PluginContext {
  // After the stop, only what the app has left running is still ours to hold back.
  const isOurs = (): boolean => {
    const from = origin.getStore();
    if (from?.host === host || from?.tests?.some((test) => test.host === host))
      return liveHosts.has(host) || liveHosts.size === 0;
    const isAnothers =
      (from?.host && liveHosts.has(from.host)) || from?.tests?.some((test) => liveHosts.has(test.host));
    return liveHosts.has(host) && host.isActive && !isAnothers;
  };
  const onInert = (cleanUp: () => void): void => host.undo.push(() => whenInert(host, cleanUp));
  const access = accessOf(host);
  return {
    ...needs,
    onInert,
    isApp: () => !!origin.getStore()?.host,
    onStop: (cleanUp) => host.undo.push(cleanUp),
    fail: (error) => host.refuse(error),
    isOurs,
    inRunningTest: (work) => origin.run({ host, tests: host.scope.isTest ? [host.scope] : undefined }, work),
    note: (text) => addHint(host.scope, text),
    isLate: () => !!origin.getStore()?.tests?.some((test) => test.host === host && test.ended),
    currentTest() {
      const scope = scopeOf(host);
      return {
        isTest: scope.isTest,
        get ended() {
          return scope.ended;
        },
        run: (work) => origin.run({ host, tests: scope.isTest ? [scope] : undefined }, work),
      };
    },
    unobserved: (work) => origin.run({ internal: true, trusted: true }, untraced, work),
    records<T extends object, Fields>(options: RecordsOptions<T, Fields>) {
      const recording = (scope: TestScope = scopeOf(host)): Recording<T> =>
        scope.once(options, () => {
          const made = new Recording<T>();
          scope.sections.push({
            title: options.title,
            lines: () => made.items.map(options.line ?? options.nameOf),
          });
          return made;
        });
      return {
        records: new PluginRecords(recording, options),
        add: (record) => recording().add(record as never),
      };
    },
    redirect(where) {
      access.redirects.push((attempt) => {
        const target = isOurs() ? where(connectionOf(attempt)) : undefined;
        if (!target) return undefined;
        const { host: name, port, path } = attempt;
        if (![target, ...access.redirected].some((each) => sameServer(each, attempt)))
          access.redirected.push({ host: name, port, path });
        // A connection serves later tests too, so what arrives on it is the app's, and not this test's.
        return {
          ...target,
          open: (socket, connect) =>
            origin.run({ host }, () => (onDetour(), connect(), target.prepare?.(socket))),
        };
      });
    },
    guard: (check) => void access.guards.push((attempt) => check(connectionOf(attempt))),
    allowOnly(addresses) {
      access.allowed.push(...addresses.map(parseAllowed));
      access.refusesOthers = true;
      host.undo.push(hooks.traceFetch(globalThis));
    },
    inChildren: (file, data) => void access.childData.set(file, data),
  };
}

/** Takes the plugins of a class through the lifecycle. */
export class PluginsFeature implements Feature {
  readonly #started = new Map<string, PluginSteps>();
  #hasStarted = false;
  #detours = 0;

  constructor(
    private readonly host: Host,
    private readonly plugins: Iterable<Plugin>,
    private readonly needs: Needs,
  ) {}

  handleOf(name: string): object {
    const steps = this.#started.get(name);
    if (steps) return steps.handle;
    throw new TestbedError(`cannot use the plugin "${name}" yet: it starts after configureEnvironment().`);
  }

  async beforeBoot(): Promise<void> {
    if (this.#hasStarted) return;
    this.#hasStarted = true;
    for (const plugin of this.plugins)
      this.#started.set(
        plugin.name,
        await plugin.start(contextOf(this.host, this.needs, () => this.#detours++)),
      );
    hooks.changed();
    await this.#moveEarlierClients();
  }

  /** A client that a static import has connected is cut off, so that it connects again, to the plugin's server. */
  async #moveEarlierClients(): Promise<void> {
    const expected = this.#detours + (accessOf(this.host).redirects.length > 0 ? hooks.cutStrays() : 0);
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

  async pending(): Promise<string[]> {
    return (await Promise.all(Array.from(this.#started.values(), (steps) => steps.pending?.() ?? []))).flat();
  }
}
