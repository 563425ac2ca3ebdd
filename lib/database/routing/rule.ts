// Where a connection to a SQL server goes. The numbers are those of the table in docs/architecture.md.
import { sameServer, type Endpoint } from '../../node/endpoint.js';
import { isTestAddress, sameDatabase, sameName, type Address } from '../sql/address.js';

export interface Request {
  /** A bare socket may not show its engine or its database. */
  address: Endpoint & Partial<Address>;
  /** It is a client of `pg` or `mysql2`. */
  isMovable: boolean;
  /** `leftover` is code of an app that has stopped, and `outsider` code of no running suite. */
  caller: 'app' | 'test' | 'leftover' | 'outsider';
  /** A test file has made the client itself, with no ORM between. */
  isHandMade?: boolean;
  wasAsked?: boolean;
  hasWaited?: boolean;
}

export interface Facts {
  /** The app's databases. One that is `forbidden` has no test database. */
  databases: Array<{ addresses: Address[]; test?: Address; forbidden?: boolean }>;
  /** What `databaseSchema` names. One with no `name` is for any database. */
  schemas?: Array<{ name?: string; server?: Endpoint; isTaken: boolean; isLeftAlone: boolean }>;
  /** The addresses in the app's URL variable and in the options of `forRoot`. */
  likely: Address[];
  /** The `host:port` entries of `allow`. */
  allowed: Endpoint[];
  /** The databases that the app has been let through to. */
  others: Address[];
  building?: { addresses: Address[]; otherAddresses?: 'are moved' | 'are refused' };
  inPlace: boolean;
  hasUrlVariable: boolean;
  /** In a boot: `possible` where TypeORM is installed, and `pending` where a data source is on its way. */
  dataSource?: 'possible' | 'pending';
  /** The strategy isolates, and the app has no TypeORM. */
  needsSchema: boolean;
}

export type Refused =
  'not running' | 'cannot be moved' | 'not being built' | 'which schema' | 'no schema' | 'too early';

export type Decision =
  /** `at` is an index of `databases`. */
  | { to: 'test database'; at: number }
  /** `at` is an index of `schemas`. */
  | { to: 'schema'; at: number }
  | {
      to:
        'the build' | 'new test database' | 'test server' | 'its own address' | 'wait' | 'held back' | 'ask';
    }
  | { to: 'refused'; because: Refused };

const refuse = (because: Refused): Decision => ({ to: 'refused', because });

export function schemaFor(address: Request['address'], schemas: Facts['schemas'] = []): number {
  const named = (server: Endpoint | undefined, name = address.database): boolean =>
    name === address.database && (!server || sameServer(server, address));
  const exact = schemas.findIndex(({ server, name }) => server && named(server, name));
  return exact >= 0 ? exact : schemas.findIndex(({ server, name }) => named(server, name));
}

/** The same engine and name at a second address is the same database, unless the suite has named that address. */
function databaseFor(address: Address, { databases, schemas = [], allowed }: Facts): number {
  const exact = databases.findIndex(({ addresses }) => addresses.some((each) => sameDatabase(each, address)));
  const isApart =
    schemas[schemaFor(address, schemas)]?.server || allowed.some((each) => sameServer(each, address));
  if (exact >= 0 || isApart || address.database === undefined) return exact;
  return databases.findIndex(({ addresses }) => addresses.some((each) => sameName(each, address)));
}

export function destinationOf(request: Request, facts: Facts): Decision {
  const { isMovable, caller } = request;
  const address = request.address as Address;
  const { databases, schemas, building, inPlace } = facts;
  const isNamed = isMovable || address.database !== undefined;
  const isRunning = caller === 'app' || caller === 'test';
  const isAt = (addresses: Array<Endpoint | undefined>): boolean =>
    addresses.some((each) => each && sameServer(each, address));
  const isTestServer = isAt(databases.map(({ test }) => test));
  const unchanged: Decision = { to: isTestServer && isRunning ? 'test server' : 'its own address' };

  // 1
  if (building) {
    const isTaken =
      building.addresses.some((each) => sameName(each, address)) || building.otherAddresses === 'are moved';
    if (isMovable && isTaken) return { to: 'the build' };
    if (
      !isMovable &&
      isAt([building.addresses[0]]) &&
      (!isNamed || sameName(building.addresses[0]!, address))
    )
      return { to: 'test server' };
    if (building.otherAddresses && address.family)
      return refuse(isTaken ? 'cannot be moved' : 'not being built');
  }
  // 2
  const tested = isNamed ? databases.findIndex(({ test }) => isTestAddress(address, test)) : -1;
  if (tested >= 0 && caller !== 'outsider') {
    if (!isMovable || (caller === 'test' && !facts.hasUrlVariable)) return unchanged;
    return isRunning ? { to: 'test database', at: tested } : refuse('not running');
  }
  // 3
  const at = isNamed ? databaseFor(address, facts) : -1;
  const apps = databases.flatMap(({ addresses }) => addresses);
  const isApps = at >= 0 || (!isNamed && isAt(apps));
  const isShared = !isNamed && isTestServer && (facts.hasUrlVariable || !isApps);
  const mayBeApps = apps.some(({ family }) => family === 'postgres') && (isApps || !isTestServer);
  if (address.family === 'postgres' && !isNamed && !request.wasAsked && !inPlace && mayBeApps)
    return { to: 'ask' };
  // 4 to 7
  if (isApps && !(isShared && isRunning)) {
    if (inPlace && caller === 'outsider') return unchanged;
    if (!isRunning) return refuse('not running');
    if (inPlace && (!isMovable || (caller === 'test' && !schemas))) return { to: 'test server' };
    return isMovable && !databases[at]!.forbidden ? { to: 'test database', at } : refuse('cannot be moved');
  }
  // 8
  const schema = schemaFor(address, schemas);
  const isLikely = isNamed ? facts.likely.some((each) => sameName(each, address)) : isAt(facts.likely);
  const isOther = facts.others.some((each) =>
    isNamed ? sameDatabase(each, address) : sameServer(each, address),
  );
  const isSpared = (isNamed && schemas?.[schema]?.isLeftAlone) || isOther || (!address.family && !isLikely);
  if (isSpared || (!isMovable && (isTestServer || inPlace))) return unchanged;
  // 9
  if (!isRunning) {
    const wouldIsolate = !inPlace && (!!schemas || facts.needsSchema);
    return wouldIsolate && (caller === 'leftover' || isLikely) ? refuse('not running') : unchanged;
  }
  // 10
  if (schemas) {
    if (!isMovable) return refuse('cannot be moved');
    if (schemas[schema]?.isTaken === false) return { to: 'schema', at: schema };
    const isComplete = schemas.every(({ isTaken, isLeftAlone }) => isTaken || isLeftAlone);
    return isComplete && caller === 'test' && request.isHandMade ? unchanged : refuse('which schema');
  }
  // 11
  if (facts.dataSource && caller === 'app') {
    if (!request.hasWaited) return { to: 'wait' };
    if (facts.dataSource === 'pending' && !inPlace && !isMovable)
      return isAt(facts.allowed) && !isLikely ? unchanged : refuse('too early');
    if (facts.dataSource === 'pending' && !inPlace)
      return { to: isLikely ? 'new test database' : 'held back' };
  }
  // 12 and 13
  return facts.needsSchema ? refuse('no schema') : unchanged;
}
