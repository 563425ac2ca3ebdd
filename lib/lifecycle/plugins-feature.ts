import type { INestApplicationContext } from '@nestjs/common';
import { TestbedError } from '../core/errors.js';
import type { Feature } from '../core/host.js';
import { whenInert } from '../core/linger.js';
import { liveHosts, origin, scopeOf } from '../core/origin.js';
import { differences } from '../core/partial-match.js';
import type {
  OutgoingConnection,
  Plugin,
  PluginContext,
  PluginSteps,
  RecordsOptions,
} from '../core/plugin.js';
import { Recording } from '../core/records.js';
import { Records } from '../core/selectable-records.js';
import { guardSockets, showEndpoint, type Endpoint, type SocketRule } from '../core/sockets.js';
import type { Host, TestScope } from '../core/test-scope.js';
import { Trace } from '../core/trace.js';
import { untraced } from '../core/untraced.js';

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

function connectionTo(to: Endpoint): OutgoingConnection {
  const trace = new Trace();
  return {
    ...to,
    address: showEndpoint(to),
    get line() {
      return trace.line;
    },
    isFrom: (...packages) => packages.some((name) => trace.passes(`/node_modules/${name}/`)),
  };
}

type Needs = Pick<PluginContext, 'setVariable' | 'settled'>;

function contextOf(host: Host, needs: Needs): PluginContext {
  // After the stop, only what the app has left running is still ours to hold back.
  const isOurs = (): boolean => {
    const from = origin.getStore();
    if (from?.host === host || from?.tests?.some((test) => test.host === host))
      return liveHosts.has(host) || liveHosts.size === 0;
    const isAnothers =
      (from?.host && liveHosts.has(from.host)) || from?.tests?.some((test) => liveHosts.has(test.host));
    return (
      liveHosts.has(host) && !isAnothers && (host.isActive || ![...liveHosts].some((other) => other.isActive))
    );
  };
  const onInert = (cleanUp: () => void): void => host.undo.push(() => whenInert(host, cleanUp));
  const addRule = (rule: SocketRule): void => onInert(guardSockets({ ...rule, seesKept: true }, 'last'));
  return {
    ...needs,
    onInert,
    isApp: () => !!origin.getStore()?.host,
    onStop: (cleanUp) => host.undo.push(cleanUp),
    fail: (error) => host.refuse(error),
    isOurs,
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
    redirect: (where) =>
      addRule({
        redirect(to) {
          const target = isOurs() ? where(connectionTo(to)) : undefined;
          // A connection serves later tests too, so what arrives on it is the app's, and not this test's.
          return (
            target && {
              ...target,
              open: (socket, connect) => origin.run({ host }, () => (connect(), target.prepare?.(socket))),
            }
          );
        },
      }),
    guard: (check) =>
      addRule({
        guard(to) {
          const error = isOurs() ? check(connectionTo(to)) : undefined;
          return error && host.refuse(error);
        },
      }),
  };
}

/** Takes the plugins of a class through the lifecycle. */
export class PluginsFeature implements Feature {
  readonly #started = new Map<string, PluginSteps>();
  #hasStarted = false;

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
    for (const plugin of this.plugins) {
      // A rule that decides nothing, so that the connections which the plugin opens for itself are known as such.
      const unwatch = guardSockets({}, 'last');
      try {
        this.#started.set(plugin.name, await plugin.start(contextOf(this.host, this.needs)));
      } finally {
        unwatch();
      }
    }
  }

  async afterBoot(app: INestApplicationContext): Promise<void> {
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
