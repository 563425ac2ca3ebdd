// The routing of SQL clients in a worker thread or a child process. Its facts are the parent's.
import { until } from '../node/real-time.js';
import { TestbedError } from '../core/errors.js';
import { Trace } from '../node/trace.js';
import type { Attempt, Verdict } from '../fence/attempt.js';
import { fail, standing, type Standing } from './parent-link.js';
import { hooks } from '../fence/hooks.js';
import type { Client, Routing } from '../database/drivers/driver.js';
import { Libraries } from '../database/drivers/drivers.js';
import { brokenIsolation } from '../database/sql/broken-isolation.js';
import { ChildChannel, type ChildRoute } from './sql-channel.js';
import type { ChildBuilding, ChildFacts } from '../database/routing/children.js';
import { refusalOf } from '../database/routing/refusals.js';
import { destinationOf, type Request } from '../database/routing/rule.js';
import { verdictOn } from '../database/routing/sockets.js';

/** A parent that waits for this child cannot go on to make the database. */
const PATIENCE_MS = 5000;
const BUILD_MS = 60_000;

/** The suites that have a say, and who this child is to each. */
function askedOf({ own, former, building }: Standing): Array<[ChildFacts, Request['caller']]> {
  return [...(own ? [own] : []), ...former]
    .filter(({ databases }) => databases)
    .map((suite) => [
      { ...(suite.databases as ChildFacts), building: building as ChildBuilding | undefined },
      suite !== own ? 'outsider' : own.state === 'stopped' ? 'leftover' : 'app',
    ]);
}

export function judge(attempt: Attempt, now: Standing): Verdict {
  const verdicts = askedOf(now).map(([first, caller], at) => {
    const facts = (): ChildFacts => askedOf(standing())[at]?.[0] ?? first;
    return verdictOn(attempt, {
      caller,
      facts,
      report: fail,
      wait: (isKnown) => until(PATIENCE_MS, isKnown),
    });
  });
  return verdicts.find(Boolean);
}

/** `'wait'` while the parent does not know yet, and `'making'` while it makes the database. Throws to refuse. */
function routeOf(
  { address }: Client,
  line: string,
  { hasWaited }: { hasWaited: boolean },
): ChildRoute | 'wait' | 'making' {
  const now = standing();
  for (const [facts, caller] of askedOf(now)) {
    const request: Request = { address, isMovable: true, caller, hasWaited };
    const decision = destinationOf(request, facts);
    if (decision.to === 'wait') return 'wait';
    if (decision.to === 'the build') return { now, target: (now.building as ChildBuilding).target };
    if (decision.to === 'refused') throw fail(refusalOf(decision.because, request, line));
    if (/held back|new test/.test(decision.to)) throw fail(refusalOf('too early', request, line));
    if (!('at' in decision)) continue;
    if (facts.strategy === 'transaction')
      throw fail(brokenIsolation('transaction', `the client at ${line} is outside the test's transaction.`));
    if (facts.inPlace) break;
    const at = decision.to === 'schema' ? facts.schemaDatabases[decision.at]! : decision.at;
    const target = facts.targets[at];
    return target ? { now, target, database: { at, facts } } : 'making';
  }
  return { now };
}

const routing: Routing = {
  answer(client) {
    if (hooks.isOwn()) return undefined;
    const { line } = new Trace();
    const first = routeOf(client, line, { hasWaited: false });
    if (typeof first === 'object' && !first.target) return undefined;
    return new ChildChannel(client, async () => {
      await until(PATIENCE_MS, () => routeOf(client, line, { hasWaited: false }) !== 'wait');
      let route: ReturnType<typeof routeOf> | undefined;
      if (
        await until(BUILD_MS, () => typeof (route = routeOf(client, line, { hasWaited: true })) === 'object')
      )
        return route as ChildRoute;
      throw fail(
        new TestbedError(`refused a connection at ${line}: the app has not made its test database yet.`),
      );
    });
  },
  announce() {},
  check: (_address, _sql, socket) => hooks.markChecked(socket),
};

const libraries = new Libraries(routing);

export { knownClients } from './sql-channel.js';

export function patchDriver(packageName: string, module: object): void {
  libraries.of(packageName === 'pg' ? 'postgres' : 'mysql', module);
}
