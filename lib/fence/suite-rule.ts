// What the suites of this copy of the library say about a socket.
import { sameServer, showEndpoint } from '../node/endpoint.js';
import { warn } from '../core/errors.js';
import { origin } from '../core/origin.js';
import { formerAccesses, ownAccesses, type Access } from './access.js';
import { isAllowed } from './allow-list.js';
import type { Attempt, Detour, Verdict } from './attempt.js';
import { family } from './children.js';
import { hooks } from './hooks.js';
import type { Rule } from './process/rules.js';
import { outsideTheFence, outsideTheSuite } from './refusals.js';

/** For a refusal that no suite is there to take. */
export function failFile(error: Error): void {
  const fence = hooks.ownFence();
  if (fence) fence.report(error);
  else warn(error.message);
}

function byFormerSuites(attempt: Attempt): Verdict {
  for (const access of formerAccesses()) {
    const verdict = access.databases?.judge(attempt, { isOutsider: true });
    if (verdict && verdict !== 'allowed' && verdict !== 'test server') return verdict;
    if (!access.redirected.some((each) => sameServer(each, attempt))) continue;
    const error = outsideTheSuite(showEndpoint(attempt), attempt.line());
    return { error, report: () => failFile(error) };
  }
  return undefined;
}

function refusalBy(access: Access, attempt: Attempt): Verdict {
  const place = origin.getStore()?.building ? 'a build' : 'the app';
  const error = outsideTheFence(attempt, {
    place,
    plugins: access.pluginNames,
    bestWay: access.advise(attempt),
  });
  return access.excuses(attempt) ? { error, report() {} } : access.refusal(error);
}

function whereabouts(): string | undefined {
  const { exchange, testbed, tests } = origin.getStore() ?? {};
  if (exchange) return `in the handling of ${exchange.method} ${exchange.url.split('?')[0]}`;
  return tests ? 'in work that the test started' : testbed && "in work that the app's boot started";
}

function judge(attempt: Attempt): Verdict {
  if (origin.getStore()?.offline) return { error: new Error('offline'), report() {} };
  const own = ownAccesses();
  for (const { databases } of own) {
    const verdict = databases?.judge(attempt, { isOutsider: false });
    if (verdict) return verdict;
  }
  const isServed = own.some(({ state }) => state !== 'stopped');
  const deciding = own.filter(({ state }) => state !== 'stopped' || !isServed);
  for (const access of deciding) {
    const error = access.guards.map((guard) => guard(attempt)).find(Boolean);
    if (error) return access.refusal(error);
  }
  const allows = ({ allowed }: Access): boolean => isAllowed(attempt, allowed);
  const closed = deciding.find((access) => access.refusesOthers && !allows(access));
  if (!closed && deciding.some(allows)) return 'allowed';
  const blamed = closed ?? (hooks.isFenced() && !attempt.isOpen ? deciding[0] : undefined);
  return (
    byFormerSuites(attempt) ?? (hooks.isOwnServer(attempt) ? undefined : blamed && refusalBy(blamed, attempt))
  );
}

const rule: Rule = {
  global: globalThis,
  isTrusted: () => !!origin.getStore()?.trusted,
  redirect: (attempt) =>
    ownAccesses()
      .flatMap(({ redirects }) => redirects)
      .reduce<Detour | undefined>((found, redirect) => found ?? redirect(attempt), undefined),
  judge,
  whereabouts,
  family,
};

// The patches hold it weakly. This makes it last as long as the modules of this copy.
// It is inside a function, as Jest empties the objects that it finds on the global.
Object.defineProperty(globalThis, Symbol('nest-testbed.rule'), { value: () => rule });
hooks.addRule(rule);

/** Makes every socket of the process ask the suites. Returns the function to call when this testbed has stopped. */
export function guardSockets(): () => void {
  hooks.watchSockets();
  hooks.detourEarly();
  return hooks.guardNames();
}
