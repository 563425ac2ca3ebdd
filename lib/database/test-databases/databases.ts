import { isIP } from 'node:net';
import { plainHost } from '../../core/endpoint.js';
import { origin } from '../../core/origin.js';
import type { Host } from '../../core/test-scope.js';
import { internally } from '../../core/untraced.js';
import { hooks } from '../../fence/hooks.js';
import type { DatabaseServer } from '../../servers/database-server.js';
import type { Location } from '../../servers/location.js';
import { addressAt, isTestAddress, sameName } from '../sql/address.js';
import type { Address, Library, Target } from '../drivers/driver.js';
import type { Store } from '../engines/engine.js';
import { SERVER_ENGINES } from '../engines/engines.js';
import { DatabaseNames } from '../engines/server/database-names.js';
import { OwnDatabase } from '../engines/server/own-database.js';
import { ServerStore } from '../engines/server/server-store.js';
import type { StoreOptions } from '../engines/server/store-options.js';
import { Gate, type Observe } from '../strategies/gate.js';
import { ManagedDatabase } from '../strategies/managed-database.js';
import type { SchemaPlan } from '../engines/schema-plan.js';
import { Claim, type ServerDatabase } from './claim.js';
import type { Building, Destination } from './destination.js';
import type { DatabaseStrategy } from '../strategies/database-strategy.js';
import type { Statement } from '../sql/statement.js';
import { Neighbours } from './neighbours.js';

export interface DatabasesSettings {
  strategy: DatabaseStrategy;
  server: DatabaseServer;
  /** Set where clients that we cannot move know the test database by its name. */
  urlVariable: string | undefined;
  rowLevelSecurity: boolean;
  observe: Observe;
}

/** The test databases of one testbed: one for each database that the app is configured to use. */
export class Databases {
  readonly all: ManagedDatabase[] = [];
  readonly claims: Claim[] = [];
  /** Configured addresses that no test database stands for. */
  readonly forbidden: Address[] = [];
  /** Called before an address counts as the app's. */
  onAddress: (address: Address) => void = () => {};
  /** Called when a database is there, which may be in the middle of a test. */
  onOpen: (database: ManagedDatabase) => Promise<void> = async () => {};
  readonly locate: ((family: Location['family']) => Promise<Location>) | undefined;

  constructor(
    private readonly host: Host,
    readonly settings: DatabasesSettings,
  ) {
    const locate = settings.server.locator(host.undo);
    // The user's own function may start the server, and connect to it to see that it is up.
    this.locate =
      locate && ((family) => internally(() => origin.run({ internal: true, trusted: true }, locate, family)));
  }

  find(address: Address): Claim | undefined {
    return this.claims.find((claim) => claim.covers(address));
  }

  /** The claim whose test database has, or had, this address. */
  findByTestAddress(address: Address): Claim | undefined {
    return this.claims.find(({ testAddress }) => isTestAddress(address, testAddress));
  }

  /** The claim of that name at another port, or at a host that may be the same by another name. */
  findOnSameHost(address: Address): Claim | undefined {
    const isNumber = ({ host }: Address): boolean => plainHost(host) === 'localhost' || isIP(host) > 0;
    const mayBeSame = (known: Address): boolean =>
      plainHost(known.host) === plainHost(address.host) || isNumber(known) !== isNumber(address);
    return this.claims.find(({ addresses }) =>
      addresses.some((known) => sameName(known, address) && mayBeSame(known)),
    );
  }

  /** For an address whose data source `configureDatabase` has moved to an engine that its clients do not speak. */
  forbid(address: Address): void {
    if (this.locate) this.forbidden.push(address);
  }

  addAddress(claim: Claim, address: Address): void {
    if (this.find(address) || this.findByTestAddress(address)) return;
    if (address.family !== claim.library.family) return this.forbid(address);
    this.onAddress(address);
    claim.addresses.push(address);
    for (const names of address.database ? [claim.names, claim.configuredNames] : [])
      names.add(address.database!);
    hooks.changed();
  }

  /** Puts a store under the strategy. `ofOrm` is the `db.system.name` of a database that TypeORM has asked for. */
  manage(
    name: string,
    store: Store,
    schemaKey: string,
    ofOrm?: string,
  ): { database: ManagedDatabase; gate: Gate } {
    const database = new ManagedDatabase(name, store, this.settings.strategy, !!ofOrm);
    const system = ofOrm ?? (store as ServerStore).engine.system;
    database.schemas.add(schemaKey);
    this.host.undo.push(() => internally(() => store.close()));
    this.all.push(database);
    return { database, gate: new Gate(this.host, database, system, this.settings.observe) };
  }

  /** Starts to make a test database with the schema of `plan`. */
  claim(library: Library, name: string, plan: SchemaPlan, ofOrm?: string): Claim {
    const engine = SERVER_ENGINES[library.family];
    const open = async (claim: Claim): Promise<ServerDatabase> => {
      const { names } = claim;
      // What the server says unasked, such as a notification, is the app's to handle, and no test's.
      const dial: StoreOptions['dial'] = (connect) =>
        origin.run({ host: this.host }, () => hooks.asOwn(connect));
      const neighbours = new Neighbours(claim, this.claims, this.settings.strategy.builtIn === 'transaction');
      const build = async (template: Target): Promise<void> => {
        const store = new ServerStore({
          engine,
          library,
          dial,
          template,
          names: new DatabaseNames(engine.syntax, names),
          rewrite: (statement) => neighbours.refuseWrite(statement),
        });
        try {
          await neighbours.lookAround(store);
          // Files are run before any client has said which database is the app's, so it may be any on this server.
          if (plan.otherAddresses && engine.neighboursSql)
            for (const row of await store.rows(engine.neighboursSql)) store.names.add(String(row.name));
          await this.build(claim, { store }, plan);
        } finally {
          await store.close();
        }
      };
      const location = await this.locate?.(library.family);
      const fixed = !!this.settings.urlVariable;
      const own =
        location && (await OwnDatabase.open(engine, library, location, { key: plan.key, build }, fixed));
      const rewrite = (statement: Statement): string => neighbours.move(statement);
      const store = new ServerStore({
        engine,
        library,
        dial,
        own,
        names,
        address: claim.addresses[0],
        rewrite,
      });
      const opened = { store, ...this.manage(name, store, plan.key, ofOrm) };
      store.onMove.add(hooks.publish);
      if (own) await neighbours.lookAround(store);
      await this.limitRights(claim, opened);
      await this.onOpen(opened.database);
      return opened;
    };
    const claim = new Claim(library, (made) => internally(() => open(made)));
    this.claims.push(claim);
    return claim;
  }

  /** Runs a plan. Whatever it connects to in the app's name, it reaches `destination`. */
  build(claim: Claim, destination: Destination, plan: SchemaPlan): Promise<void> {
    const { store } = destination;
    const { location, database } = store.targets.full!;
    const addresses = [addressAt(location, database), ...claim.addresses];
    const building: Building = { destination, addresses, otherAddresses: plan.otherAddresses };
    const site = {
      location,
      database,
      url: location.urlOf(database),
      connect: () => store.borrow(),
      standsFor: (name: string) => void store.names.add(name),
    };
    return internally(() => origin.run({ internal: true, building }, () => plan.build(site)));
  }

  /** Row-level security does not apply to a superuser, which the account of a test server tends to be. */
  async limitRights({ addresses }: Claim, { store }: Destination): Promise<void> {
    if (!this.settings.rowLevelSecurity || !store.own || !store.engine.limitedRole) return;
    store.targets.actAs(
      await internally(async () => store.engine.limitedRole!(await store.control(), addresses[0]?.user)),
    );
  }
}
