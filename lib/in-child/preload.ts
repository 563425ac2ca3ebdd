// Node loads this first in each thread and child process that a test run starts.
import { createRequire } from 'node:module';
import { getEnvironmentData, isMainThread } from 'node:worker_threads';
import { builtFile } from '../node/call-sites.js';
import { sameServer, showEndpoint } from '../node/endpoint.js';
import type { ChildContext } from '../core/plugin.js';
import type { ChildBuilding } from '../database/routing/children.js';
import { afterLoading } from '../internals/node-require.js';
import { isAllowed } from '../fence/allow-list.js';
import type { Attempt, Detour, Verdict } from '../fence/attempt.js';
import { connectionOf } from '../fence/connection.js';
import { LINK, type Link } from '../fence/family.js';
import { hooks } from '../fence/hooks.js';
import type { Rule } from '../fence/process/rules.js';
import { outsideTheFence, outsideTheSuite, type Situation } from '../fence/refusals.js';
import { watchOpenPool, type KnownClients } from './open-pool.js';
import { fail, standing, type Standing } from './parent-link.js';

/** The part of the SQL routing that children load, when they first need it. */
interface ChildDatabases {
  patchDriver(packageName: string, module: object): void;
  judge(attempt: Attempt, now: Standing): Verdict;
  knownClients(): KnownClients;
}

const load = createRequire(builtFile('index'));
const databases = (): ChildDatabases => load(builtFile('in-child/sql-routing'));

type Redirect = Parameters<ChildContext['redirect']>[0];
const redirectsByFile = new Map<string, Redirect[]>();

function redirectsOf(file: string): Redirect[] {
  if (redirectsByFile.has(file)) return redirectsByFile.get(file)!;
  const redirects: Redirect[] = [];
  let data: unknown;
  const context: ChildContext = {
    data: () => (data = standing().own?.plugins[file] ?? data),
    isLate: () => standing().isLate,
    fail,
    redirect: (to) => void redirects.push(to),
  };
  redirectsByFile.set(file, redirects);
  const plugin = load(file);
  (plugin.default ?? plugin)(context);
  return redirects;
}

function redirect(attempt: Attempt): Detour | undefined {
  const { own } = standing();
  for (const to of Object.keys(own?.state === 'stopped' ? {} : (own?.plugins ?? {})).flatMap(redirectsOf)) {
    const target = to(connectionOf(attempt));
    if (target) return { ...target, open: (socket, connect) => (connect(), target.prepare?.(socket)) };
  }
  return undefined;
}

const isOpen = (to: Attempt, { own, parent }: Standing): boolean =>
  isAllowed(to, own?.allowed ?? []) ||
  parent.listening.some((each) => sameServer(each, to)) ||
  hooks.isOwnServer(to);

const situationOf = ({ own, building }: Standing): Situation => ({
  place: building ? 'a build' : 'a child',
  plugins: own?.pluginNames ?? [],
});

function judge(attempt: Attempt): Verdict {
  const now = standing();
  const { own, former, building } = now;
  const verdict = [own, ...former].some((suite) => suite?.databases)
    ? databases().judge(attempt, now)
    : undefined;
  if (verdict) return verdict;
  if (own && isAllowed(attempt, own.allowed)) return undefined;
  const refusal = (error: Error): Verdict => ({ error, report: () => fail(error) });
  const stoodIn = [...former, ...(own?.state === 'stopped' ? [own] : [])];
  const wasRedirected = stoodIn.some(
    ({ redirected, plugins }) =>
      redirected.some((each) => sameServer(each, attempt)) ||
      (attempt.protocol === 'redis' && Object.keys(plugins).length > 0),
  );
  if (wasRedirected) return refusal(outsideTheSuite(showEndpoint(attempt), attempt.line()));
  // A migration tool may look for its own updates, and network() is about the app.
  const isClosed = own?.refusesOthers && !building && !isOpen(attempt, now);
  return isClosed ? refusal(outsideTheFence(attempt, situationOf(now))) : undefined;
}

const link: unknown = getEnvironmentData(LINK) ?? JSON.parse(process.env[LINK] ?? 'null');

if (link && link !== 'none') {
  const whereabouts = (): string =>
    `in the ${isMainThread ? 'process' : 'thread'} that was started at ${(link as Link).startedAt}`;
  const rule: Rule = { global: globalThis, redirect, judge, whereabouts };
  Object.defineProperty(globalThis, Symbol('nest-testbed.rule'), { value: () => rule });
  hooks.inheritFence({
    link: link as Link,
    isUp: () => standing().parent.isFenced,
    isOpen: (to) => isOpen(to, standing()),
    situation: () => situationOf(standing()),
    moves: () => standing().parent.moves,
    // A migration tool may look for its own updates, and does without. If it cannot, its command fails.
    report: (error) => standing().building || fail(error),
  });
  hooks.addRule(rule);
  hooks.traceFetch(globalThis);
  hooks.watchSockets();
  hooks.guardNames();
  afterLoading(
    /[\\/]node_modules[\\/](pg|mysql2)[\\/](?:lib[\\/]index|index|promise)\.js$/,
    (file, [, name]) => databases().patchDriver(name!, createRequire(file)('./index.js')),
  );
  hooks.detourEarly();
  const building = standing().building as ChildBuilding | undefined;
  if (building && isMainThread)
    watchOpenPool(Number(new URL(building.target.url).port), () => databases().knownClients());
  // A plugin may have to see a package before that connects.
  for (const file of Object.keys(standing().own?.plugins ?? {})) redirectsOf(file);
}
