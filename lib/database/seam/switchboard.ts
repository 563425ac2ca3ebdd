import { callSites } from '../../core/call-sites.js';
import { TestbedError, warn } from '../../core/errors.js';
import { origin } from '../../core/origin.js';
import type { Host } from '../../core/test-scope.js';
import { Trace } from '../../core/trace.js';
import { showAddress } from '../address.js';
import type { Address, Board, Client } from '../drivers/driver.js';
import { Libraries } from '../drivers/drivers.js';
import type { Building, Destination, Route } from './destination.js';
import { ClientLine } from './line.js';
import type { Router } from './router.js';
import { letThrough } from './socket-guard.js';

/** Weak, and never emptied: what a stopped app left running must not reach its configured database either. */
const byHost = new WeakMap<Host, Router>();
const live = new Set<Router>();
/** The app that made a pool, or that last had a client of it. */
const poolOwners = new WeakMap<object, Router>();
/** Host names that exist only here. A client with one belongs to that test database, whoever makes it. */
const aliases = new Map<string, Destination>();
const ALIAS = /^testbed-\d+\.invalid$/;
let lastAlias = 0;

/** Returns the undo. */
export function joinSwitchboard(router: Router): () => void {
  byHost.set(router.host, router);
  live.add(router);
  return () => {
    live.delete(router);
    for (const [alias, { gate }] of aliases) if (gate?.host === router.host) aliases.delete(alias);
  };
}

export function aliasOf(destination: Destination): string {
  const known = [...aliases].find(([, each]) => each.store === destination.store)?.[0];
  const alias = known ?? `testbed-${++lastAlias}.invalid`;
  aliases.set(alias, destination);
  return alias;
}

/** The app whose own code is running: in its boot, in a request, or in a provider's method that a test has called. */
export function runningApp(): Router | undefined {
  const host = origin.getStore()?.host;
  if (host) return byHost.get(host);
  if (live.size === 0) return undefined;
  const types = callSites().map(({ type }) => type);
  return nearbyApps().find((router) => types.some((type) => router.providerNames.has(type)));
}

/** The apps that code of no app may be meant for, the likeliest first. */
export function nearbyApps(): Router[] {
  const ofTests = origin.getStore()?.tests?.flatMap(({ host }) => byHost.get(host) ?? []) ?? [];
  const others = [...live]
    .toReversed()
    .toSorted((a, b) => Number(b.host.scope.isTest) - Number(a.host.scope.isTest));
  return [...new Set([...ofTests.toReversed(), ...others])];
}

export function hasStopped(address: string): TestbedError {
  const error = new TestbedError(
    `refused a connection to ${address}, as the app has been stopped. It was made at ${new Trace().line}.\n` +
      `End that work in a shutdown hook, or wait for it with t.settled().`,
  );
  warn(error.message);
  return error;
}

function route(client: Client, wasOurs: boolean): Route | undefined {
  const { address, pool } = client;
  const from = origin.getStore();
  if (from?.trusted) return undefined;
  if (ALIAS.test(address.host)) {
    if (aliases.has(address.host)) return aliases.get(address.host);
    throw hasStopped('its test database');
  }
  const building = from?.building as Building | undefined;
  if (building?.takes(address)) return building.destination;
  const owner = pool && poolOwners.get(pool);
  const app = runningApp() ?? (owner && live.has(owner) ? owner : undefined);
  const routers = app ? [app] : nearbyApps();
  const byApp = !!app || !!owner || wasOurs;
  for (const router of routers) {
    const found = router.claimed(client, byApp);
    if (found === 'not ours') return undefined;
    if (!found) continue;
    if (!live.has(router)) throw hasStopped(showAddress(address));
    if (pool) poolOwners.set(pool, router);
    return found;
  }
  const [router] = routers;
  if (router && live.has(router)) {
    const found = router.unclaimed(client, byApp);
    if (found && pool) poolOwners.set(pool, router);
    if (found || !wasOurs) return found;
  }
  if (wasOurs || (router ?? owner)?.refusesAfterStop(client)) throw hasStopped(showAddress(address));
  return undefined;
}

const board: Board = {
  answer(client) {
    const first = route(client, false);
    if (first)
      return new ClientLine(client, first, () => route(client, true)!, ALIAS.test(client.address.host));
    letThrough();
    return undefined;
  },
  announce(pool, library, address) {
    const from = origin.getStore();
    const app = from?.internal && !from.host ? undefined : runningApp();
    if (!app) return;
    poolOwners.set(pool, app);
    if (live.has(app) && !from?.internal) app.announced(library, address);
  },
  check(address: Address, sql) {
    const from = origin.getStore();
    if (from?.trusted) return;
    const app = from?.host && byHost.get(from.host);
    for (const router of app ? [app] : nearbyApps()) router.check(address, sql, !!app);
  },
};

export const libraries = new Libraries(board);
