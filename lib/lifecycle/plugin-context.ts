import { sameServer } from '../node/endpoint.js';
import { whenInert } from '../background/linger.js';
import { runningTestbeds, origin, scopeOf } from '../core/origin.js';
import { differences } from '../records/partial-match.js';
import type { PluginContext, RecordsOptions } from '../core/plugin.js';
import { Recording } from '../core/records.js';
import { Records } from '../records/selectable-records.js';
import { addHint, type RunningTestbed, type TestScope } from '../core/test-scope.js';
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

export type Needs = Pick<PluginContext, 'setVariable' | 'settled' | 'databases' | 'adjustSql' | 'moveClock'>;

export function contextOf(testbed: RunningTestbed, needs: Needs, onDetour: () => void): PluginContext {
  // After the stop, only what the app has left running is still ours to hold back.
  const isOurs = (): boolean => {
    const from = origin.getStore();
    if (from?.testbed === testbed || from?.tests?.some((test) => test.testbed === testbed))
      return runningTestbeds.has(testbed) || runningTestbeds.size === 0;
    const isAnothers =
      (from?.testbed && runningTestbeds.has(from.testbed)) ||
      from?.tests?.some((test) => runningTestbeds.has(test.testbed));
    return runningTestbeds.has(testbed) && testbed.isActive && !isAnothers;
  };
  const onInert = (cleanUp: () => void): void => testbed.undo.push(() => whenInert(testbed, cleanUp));
  const access = accessOf(testbed);
  return {
    ...needs,
    onInert,
    isApp: () => !!origin.getStore()?.testbed,
    onStop: (cleanUp) => testbed.undo.push(cleanUp),
    fail: (error) => testbed.refuse(error),
    isOurs,
    inRunningTest: (work) =>
      origin.run({ testbed, tests: testbed.scope.isTest ? [testbed.scope] : undefined }, work),
    note: (text) => addHint(testbed.scope, text),
    isLate: () => !!origin.getStore()?.tests?.some((test) => test.testbed === testbed && test.ended),
    currentTest() {
      const scope = scopeOf(testbed);
      return {
        isTest: scope.isTest,
        get ended() {
          return scope.ended;
        },
        run: (work) => origin.run({ testbed, tests: scope.isTest ? [scope] : undefined }, work),
      };
    },
    unobserved: (work) => origin.run({ internal: true, trusted: true }, untraced, work),
    records<T extends object, Fields>(options: RecordsOptions<T, Fields>) {
      const recording = (scope: TestScope = scopeOf(testbed)): Recording<T> =>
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
            origin.run({ testbed }, () => (onDetour(), connect(), target.prepare?.(socket))),
        };
      });
    },
    guard: (check) => void access.guards.push((attempt) => check(connectionOf(attempt))),
    allow: (addresses) => void access.allowed.push(...addresses.map(parseAllowed)),
    allowOnly(addresses, advise, excuse) {
      access.allowOnly(addresses.map(parseAllowed), {
        advise: advise && ((attempt) => advise(connectionOf(attempt))),
        excuse: excuse && ((attempt) => excuse(connectionOf(attempt))),
      });
      testbed.undo.push(hooks.traceFetch(globalThis));
    },
    inChildren: (file, data) => void access.childData.set(file, data),
  };
}
