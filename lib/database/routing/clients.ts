// Finds the testbed that a client of pg or mysql2 belongs to, and asks the rule.
import { callSites, isLibraryFile, isUserFile } from '../../node/call-sites.js';
import { origin } from '../../core/origin.js';
import type { RunningTestbed } from '../../core/test-scope.js';
import { accessOf, formerAccesses, ownAccesses, type Access } from '../../fence/access.js';
import { hooks } from '../../fence/hooks.js';
import type { Address, Client, Routing } from '../drivers/driver.js';
import { Libraries } from '../drivers/drivers.js';
import { showAddress } from '../sql/address.js';
import type { Destination } from '../test-databases/destination.js';
import { ALIAS, ClientChannel, type Route } from './channel.js';
import type { Children } from './children.js';
import { refuseStopped } from './refusals.js';
import { buildingNow, type Router } from './router.js';
import { destinationOf, type Request } from './rule.js';

/** Weak, and never emptied: what a stopped app left running must not reach its configured database either. */
const byTestbed = new WeakMap<RunningTestbed, Router>();
/** The app that made a pool, or that last had a client of it. */
const poolOwners = new WeakMap<object, Router>();
const aliases = new Map<string, Destination>();
let lastAlias = 0;

const routersOf = (accesses: Access[]): Router[] =>
  accesses.flatMap(({ testbed }) => byTestbed.get(testbed) ?? []);
const stateOf = ({ testbed }: Router): Access['state'] => accessOf(testbed).state;
const callerFor = (router: Router, { isApp }: { isApp: boolean }): Request['caller'] =>
  stateOf(router) === 'stopped' ? 'leftover' : isApp ? 'app' : 'test';

/** Sends the clients and the sockets of a testbed to its router. Returns the undo. */
export function startRouting(router: Router, children: Children): () => void {
  const { testbed } = router;
  byTestbed.set(testbed, router);
  accessOf(testbed).addDatabases({
    judge(attempt, { isOutsider }) {
      const isApp = origin.getStore()?.testbed === testbed;
      return router.judge(attempt, isOutsider ? 'outsider' : callerFor(router, { isApp }));
    },
    forChildren: () => children.facts(),
    building: () => children.building(buildingNow()),
    hear: (news) => children.hear(news),
  });
  return () => {
    for (const [alias, { monitor }] of aliases) if (monitor?.testbed === testbed) aliases.delete(alias);
  };
}

export function aliasOf(destination: Destination): string {
  const known = [...aliases].find(([, each]) => each.physical === destination.physical)?.[0];
  const alias = known ?? `testbed-${++lastAlias}.invalid`;
  aliases.set(alias, destination);
  return alias;
}

/** The apps that code of no app may be meant for, the likeliest first. */
export const nearbyApps = (): Router[] => routersOf(ownAccesses());

/** The app whose own code is running: in its boot, in a request, or in a provider's method that a test has called. */
export function runningApp(): Router | undefined {
  const testbed = origin.getStore()?.testbed;
  if (testbed) return byTestbed.get(testbed);
  const nearby = nearbyApps();
  const types = nearby.length > 0 ? callSites().map(({ type }) => type) : [];
  return nearby.find((router) => types.some((type) => router.providerNames.has(type)));
}

function isHandMade(): boolean {
  const isBetween = /^node:|[\\/]node_modules[\\/](pg|pg-pool|mysql2)[\\/]/;
  const files = callSites().map(({ file }) => file);
  const maker = files.find((file) => !isBetween.test(file) && !isLibraryFile(file));
  return !!maker && isUserFile(maker);
}

/** `wasMoved`: it has had a test database, and so cannot connect by itself. */
function route(client: Client, { wasMoved }: { wasMoved: boolean }): Route | undefined {
  const { address, pool } = client;
  if (origin.getStore()?.trusted) return undefined;
  if (ALIAS.test(address.host)) return aliases.get(address.host) ?? refuseStopped('its test database');
  const owner = pool && poolOwners.get(pool);
  const app = runningApp() ?? (owner && stateOf(owner) === 'running' ? owner : undefined);
  const requestBy = (caller: Request['caller']): Request => ({
    address,
    isMovable: true,
    caller,
    isHandMade: caller === 'test' && isHandMade(),
  });
  const requestTo = (router: Router): Request =>
    requestBy(callerFor(router, { isApp: !!owner || !!app || wasMoved }));
  const knowsIt = (router: Router): boolean =>
    destinationOf(requestTo(router), router.facts).to === 'test database';
  const candidates = app ? [app] : nearbyApps();
  const router = (candidates.length > 1 ? candidates.find(knowsIt) : undefined) ?? candidates[0];
  const found = router?.route(requestTo(router), client);
  if (found && pool) poolOwners.set(pool, router!);
  if (found) return found;
  for (const former of app ? [] : routersOf(formerAccesses())) former.route(requestBy('outsider'), client);
  return wasMoved ? refuseStopped(showAddress(address)) : undefined;
}

function check(address: Address, sql: string): void {
  const from = origin.getStore();
  if (from?.trusted) return;
  const app = from?.testbed && byTestbed.get(from.testbed);
  for (const router of app ? [app] : nearbyApps())
    router.check(address, sql, callerFor(router, { isApp: !!app }));
  for (const router of routersOf(formerAccesses())) router.check(address, sql, 'outsider');
}

const routing: Routing = {
  answer(client) {
    const first = route(client, { wasMoved: false });
    return first && new ClientChannel(client, first, () => route(client, { wasMoved: true })!, check);
  },
  announce(pool, library, addressOf) {
    const from = origin.getStore();
    const app = from?.internal && !from.testbed ? undefined : runningApp();
    if (app) poolOwners.set(pool, app);
    if (!app?.schemas || stateOf(app) === 'stopped' || from?.internal) return;
    try {
      // Its database can be made now, and a schema that is missing can fail the start.
      const address = addressOf();
      const found = app.route({ address, isMovable: true, caller: 'app' }, { address, library });
      if (found && 'later' in found) found.later.catch(() => {});
    } catch {
      // That has failed the start by now, and the driver reports bad options.
    }
  },
  check(address, sql, socket) {
    hooks.markChecked(socket);
    check(address, sql);
  },
};

export const libraries = new Libraries(routing);
