import { isIP } from 'node:net';
import { plainHost } from '../../node/endpoint.js';
import { origin } from '../../core/origin.js';
import type { SqlAdjustment } from '../../core/plugin.js';
import type { SqlDatabase } from '../../tables/sql-database.js';
import type { RunningTestbed } from '../../core/test-scope.js';
import { internally } from '../../core/untraced.js';
import { hooks } from '../../fence/hooks.js';
import type { DatabaseServer, Locate } from '../../servers/database-server.js';
import { postgresWith } from '../../servers/embedded-postgres.js';
import {
  lacksExtension,
  missingExtension,
  notedExtensions,
  noteExtensions,
} from '../../servers/postgres-extensions.js';
import { isTestAddress, sameName } from '../sql/address.js';
import type { Address, Library } from '../drivers/driver.js';
import type { Store } from '../engines/engine.js';
import { SERVER_ENGINES } from '../engines/engines.js';
import { OwnDatabase, type Template } from '../engines/server/own-database.js';
import { ServerStore } from '../engines/server/server-store.js';
import type { StoreOptions } from '../engines/server/store-options.js';
import { Gate, type Observe } from '../strategies/gate.js';
import { ManagedDatabase } from '../strategies/managed-database.js';
import type { SchemaPlan } from '../engines/schema-plan.js';
import { Claim, type ServerDatabase } from './claim.js';
import type { Destination } from './destination.js';
import type { DatabaseStrategy } from '../strategies/database-strategy.js';
import { statementOf } from '../sql/statement.js';
import { Neighbours } from './neighbours.js';
import { templateOf } from './template.js';

export interface DatabasesSettings {
  strategy: DatabaseStrategy;
  server: DatabaseServer;
  /** Set where clients that we cannot move know the test database by its name. */
  urlVariable: string | undefined;
  rowLevelSecurity: boolean;
  observe: Observe;
  adjustments: readonly SqlAdjustment[];
}

/** The test databases of one testbed: one for each database that the app is configured to use. */
export class Databases {
  readonly all: ManagedDatabase[] = [];
  readonly claims: Claim[] = [];
  readonly #forSql: SqlDatabase[] = [];
  /** Configured addresses that no test database stands for. */
  readonly forbidden: Address[] = [];
  /** Called before an address counts as the app's. */
  onAddress: (address: Address) => void = () => {};
  /** Called when a database is there, which may be in the middle of a test. */
  onOpen: (database: ManagedDatabase) => Promise<void> = async () => {};
  readonly locate: Locate | undefined;

  constructor(
    private readonly testbed: RunningTestbed,
    readonly settings: DatabasesSettings,
  ) {
    const locate = settings.server.locator(testbed.undo);
    // The user's own function may start the server, and connect to it to see that it is up.
    this.locate =
      locate &&
      ((...wanted) => internally(() => origin.run({ internal: true, trusted: true }, locate, ...wanted)));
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
    if (claim.opened) claim.takeOnAccount(claim.opened.store).catch(() => {}); // Its connections fail.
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
    this.testbed.undo.push(() => internally(() => store.close()));
    this.all.push(database);
    const gate = new Gate(this.testbed, database, system, this.settings.observe);
    const engine = store instanceof ServerStore ? store.engine.family : 'sqlite';
    this.#forSql.push({
      name,
      engine,
      dataSources: database.sources,
      query: (sql, parameters) =>
        gate.passUnrecorded(statementOf(sql, engine === 'mysql' ? 'mysql' : 'standard'), () =>
          store.rows(sql, parameters),
        ),
    });
    return { database, gate };
  }

  /** All of them, once those that are being made are there. */
  async forSql(): Promise<SqlDatabase[]> {
    for (const { opening } of this.claims) await opening;
    return [...this.#forSql];
  }

  /** Starts to make a test database with the schema of `plan`. */
  claim(library: Library, name: string, plan: SchemaPlan, ofOrm?: string): Claim {
    const engine = SERVER_ENGINES[library.family];
    const open = async (claim: Claim): Promise<ServerDatabase> => {
      const { names } = claim;
      // What the server says unasked, such as a notification, is the app's to handle, and no test's.
      const dial: StoreOptions['dial'] = (connect) =>
        origin.run({ testbed: this.testbed }, () => hooks.asOwn(connect));
      const neighbours = new Neighbours(claim, this.claims, this.settings.strategy.builtIn === 'transaction');
      const own = this.locate && (await this.#openOwn(library, templateOf(claim, plan, neighbours, dial)));
      const store = new ServerStore({
        engine,
        library,
        dial: (connect) => claim.afterAccount(() => dial(connect)),
        own,
        names,
        address: claim.addresses[0],
        rewrite: (statement) => neighbours.move(statement),
        adjustments: this.settings.adjustments,
      });
      const opened = { store, ...this.manage(name, store, plan.key, ofOrm) };
      store.onMove.add(hooks.publish);
      await claim.takeOnAccount(store);
      if (own) await neighbours.lookAround(store);
      await this.limitRights(claim, opened);
      await this.onOpen(opened.database);
      return opened;
    };
    const claim = new Claim(library, (made) => internally(() => open(made)));
    this.claims.push(claim);
    return claim;
  }

  /** Moves to another server of the machine if the schema turns out to need an extension of that one. */
  async #openOwn(
    library: Library,
    template: Template,
    extensions = notedExtensions(template.key),
  ): Promise<OwnDatabase> {
    const location = await this.locate!(library.family, extensions);
    try {
      return await OwnDatabase.open(
        SERVER_ENGINES[library.family],
        library,
        location,
        template,
        !!this.settings.urlVariable,
      );
    } catch (error) {
      const missing = library.family === 'postgres' && missingExtension(error);
      if (!missing || (extensions.includes(missing) && postgresWith(extensions))) throw error;
      const needed = [...extensions, missing];
      const other = await this.locate!(library.family, needed);
      if (other.port === location.port || !postgresWith(needed))
        throw lacksExtension(missing, `the server at ${location.shown}`, error);
      noteExtensions(template.key, needed);
      return this.#openOwn(library, template, needed);
    }
  }

  /** Row-level security does not apply to a superuser, which the account of a test server tends to be. */
  async limitRights({ addresses }: Claim, { store }: Destination): Promise<void> {
    if (!this.settings.rowLevelSecurity || !store.own || !store.engine.limitedRole) return;
    store.targets.actAs(
      await internally(async () => store.engine.limitedRole!(await store.control(), addresses[0]?.user)),
    );
  }
}
