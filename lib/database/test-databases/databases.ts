import { isIP } from 'node:net';
import { plainHost } from '../../node/endpoint.js';
import { origin } from '../../core/origin.js';
import type { SqlAdjustment } from '../../core/plugin.js';
import type { SqlDatabase } from '../../tables/sql-database.js';
import type { RunningTestbed } from '../../core/test-scope.js';
import { internally } from '../../core/untraced.js';
import { hooks } from '../../fence/hooks.js';
import type { DatabaseServer, Locate } from '../../servers/database-server.js';
import { needsMysql, notMysql } from '../../servers/embedded-mysql.js';
import { postgresWith } from '../../servers/embedded-postgres.js';
import {
  lacksExtension,
  missingExtension,
  notedExtensions,
  noteExtensions,
  withExtensionAdvice,
} from '../../servers/postgres-extensions.js';
import { isTestAddress, sameDatabase, sameName } from '../sql/address.js';
import type { Address, Library } from '../drivers/driver.js';
import type { PhysicalDatabase } from '../engines/engine.js';
import { SERVER_ENGINES } from '../engines/engines.js';
import { OwnDatabase, type Template } from '../engines/server/own-database.js';
import { ServerDatabase } from '../engines/server/server-database.js';
import { StatementMonitor, type Observe } from '../strategies/statement-monitor.js';
import { ManagedDatabase } from '../strategies/managed-database.js';
import type { SchemaPlan } from '../engines/schema-plan.js';
import { DatabaseMapping, type OpenedDatabase } from './database-mapping.js';
import type { Destination } from './destination.js';
import type { DatabaseStrategy } from '../strategies/database-strategy.js';
import { statementOf } from '../sql/statement.js';
import { withExtensions } from './extensions.js';
import { Neighbours } from './neighbours.js';
import { templateOf } from './template.js';

export interface DatabasesSettings {
  strategy: DatabaseStrategy;
  server: DatabaseServer;
  /** Set where clients that we cannot move know the test database by its name. */
  urlVariable: string | undefined;
  /** Those of PostgreSQL that are made before the schema. */
  extensions: readonly string[];
  rowLevelSecurity: boolean;
  observe: Observe;
  adjustments: readonly SqlAdjustment[];
}

/** The test databases of one testbed: one for each database that the app is configured to use. */
export class Databases {
  readonly all: ManagedDatabase[] = [];
  readonly mappings: DatabaseMapping[] = [];
  readonly #forSql: SqlDatabase[] = [];
  /** Configured addresses that no test database stands for. */
  readonly forbidden: Address[] = [];
  /** Where the app is, which a database that opens late has to catch up with. */
  phase: 'booting' | 'idle' | 'testing' = 'booting';
  readonly locate: Locate | undefined;
  /** Where the app's variables say that its database is, before they are given the test database. */
  configuredUrl: string | undefined;

  constructor(
    readonly testbed: RunningTestbed,
    readonly settings: DatabasesSettings,
    /** Throws if the app has already been let through to the real database at this address. */
    private readonly checkUntouched: (address: Address) => void,
  ) {
    const locate = settings.server.locator(testbed.undo);
    // The user's own function may start the server, and connect to it to see that it is up.
    this.locate =
      locate &&
      ((...wanted) => internally(() => origin.run({ internal: true, trusted: true }, locate, ...wanted)));
  }

  find(address: Address): DatabaseMapping | undefined {
    return this.mappings.find(({ addresses }) => addresses.some((each) => sameDatabase(each, address)));
  }

  /** The mapping whose test database has, or had, this address. */
  findByTestAddress(address: Address): DatabaseMapping | undefined {
    return this.mappings.find(({ testAddress }) => isTestAddress(address, testAddress));
  }

  /** The mapping of that name at another port, or at a host that may be the same by another name. */
  findOnSameHost(address: Address): DatabaseMapping | undefined {
    const isNumber = ({ host }: Address): boolean => plainHost(host) === 'localhost' || isIP(host) > 0;
    const mayBeSame = (known: Address): boolean =>
      plainHost(known.host) === plainHost(address.host) || isNumber(known) !== isNumber(address);
    return this.mappings.find(({ addresses }) =>
      addresses.some((known) => sameName(known, address) && mayBeSame(known)),
    );
  }

  /** For an address whose data source `configureDatabase` has moved to an engine that its clients do not speak. */
  forbid(address: Address): void {
    if (this.locate) this.forbidden.push(address);
  }

  addAddress(mapping: DatabaseMapping, address: Address): void {
    if (this.find(address) || this.findByTestAddress(address)) return;
    if (address.family !== mapping.library.family) return this.forbid(address);
    if (this.locate) this.checkUntouched(address);
    mapping.addresses.push(address);
    if (mapping.opened) mapping.takeOnAccount(mapping.opened.physical).catch(() => {}); // Its connections fail.
    for (const names of address.database ? [mapping.names, mapping.configuredNames] : [])
      names.add(address.database!);
    hooks.changed();
  }

  /** Puts a physical database under the strategy. `ofOrm` is the `db.system.name` of a database that TypeORM has asked for. */
  manage(
    name: string,
    physical: PhysicalDatabase,
    schemaKey: string,
    ofOrm?: string,
  ): { database: ManagedDatabase; monitor: StatementMonitor } {
    const database = new ManagedDatabase(name, physical, this.settings.strategy, { awaitsSource: !!ofOrm });
    const system = ofOrm ?? (physical as ServerDatabase).engine.system;
    database.schemas.add(schemaKey);
    this.testbed.undo.push(() => internally(() => physical.close()));
    this.all.push(database);
    const monitor = new StatementMonitor(this.testbed, database, system, this.settings.observe);
    const engine = physical instanceof ServerDatabase ? physical.engine.family : 'sqlite';
    this.#forSql.push({
      name,
      engine,
      dataSources: database.sources,
      query: (sql, parameters) =>
        monitor.passUnrecorded(statementOf(sql, engine === 'mysql' ? 'mysql' : 'standard'), () =>
          physical.rows(sql, parameters),
        ),
    });
    return { database, monitor };
  }

  /** Brings a database that has just been opened or joined to where the others are. */
  async catchUp(database: ManagedDatabase): Promise<void> {
    // What a later boot writes is no part of the baseline: afterBoot undoes it.
    if (this.phase === 'testing' || (this.phase === 'booting' && database.hasBaseline))
      await database.begin();
  }

  /** All of them, once those that are being made are there. */
  async forSql(): Promise<SqlDatabase[]> {
    for (const { opening } of this.mappings) await opening;
    return [...this.#forSql];
  }

  /** Starts to make a test database with the schema of `plan`. */
  addMapping(library: Library, name: string, plan: SchemaPlan, ofOrm?: string): DatabaseMapping {
    const engine = SERVER_ENGINES[library.family];
    const extensions = library.family === 'postgres' ? this.settings.extensions : [];
    const open = async (mapping: DatabaseMapping): Promise<OpenedDatabase> => {
      const { names } = mapping;
      // What the server says unasked, such as a notification, is the app's to handle, and no test's.
      const dial = <T>(connect: () => T): T =>
        origin.run({ testbed: this.testbed }, () => hooks.asOwn(connect));
      const neighbours = new Neighbours(mapping, this.mappings, {
        inOneTransaction: this.settings.strategy.builtIn === 'transaction',
      });
      const own =
        this.locate &&
        (await this.#openOwn(
          library,
          templateOf(mapping, withExtensions(plan, extensions), neighbours, dial),
        ));
      const physical = new ServerDatabase({
        engine,
        library,
        dial: (connect) => mapping.afterAccount(() => dial(connect)),
        own,
        names,
        address: mapping.addresses[0],
        rewrite: (statement) => neighbours.move(statement),
        adjustments: this.settings.adjustments,
      });
      const opened = { physical, ...this.manage(name, physical, plan.key, ofOrm) };
      own?.users.add({ arrive: hooks.publish });
      await mapping.takeOnAccount(physical);
      if (own) await neighbours.lookAround(physical);
      await this.limitRights(mapping, opened);
      await this.catchUp(opened.database);
      return opened;
    };
    const mapping = new DatabaseMapping(library, (made) => internally(() => open(made)));
    this.mappings.push(mapping);
    return mapping;
  }

  /** Moves to another server of the machine if the schema turns out to need an extension of that one. */
  async #openOwn(
    library: Library,
    template: Template,
    extensions = notedExtensions(template.key),
  ): Promise<OwnDatabase> {
    const { startTimes } = this.testbed;
    const location = await startTimes.of('starting the database server', () =>
      this.locate!(library.family, extensions),
    );
    const build: Template['build'] = (target) =>
      startTimes.of('building the schema', () => template.build(target));
    try {
      return await OwnDatabase.open(
        SERVER_ENGINES[library.family],
        library,
        location,
        { ...template, build },
        {
          keepsName: !!this.settings.urlVariable,
        },
      );
    } catch (error) {
      if (needsMysql(error)) throw notMysql(location.shown, error);
      if (library.family !== 'postgres') throw error;
      const missing = missingExtension(error);
      if (!missing || (extensions.includes(missing) && postgresWith(extensions)))
        throw withExtensionAdvice(error, this.settings.extensions);
      const needed = [...extensions, missing];
      const other = await this.locate!(library.family, needed);
      if (other.port === location.port || !postgresWith(needed))
        throw lacksExtension(missing, `the server at ${location.shown}`, error);
      noteExtensions(template.key, needed);
      return this.#openOwn(library, template, needed);
    }
  }

  /** Row-level security does not apply to a superuser, which the account of a test server tends to be. */
  async limitRights({ addresses }: DatabaseMapping, { physical }: Destination): Promise<void> {
    const { own, engine } = physical;
    if (!this.settings.rowLevelSecurity || !own || !engine.limitedRole) return;
    own.actAs(await internally(async () => engine.limitedRole!(await own.control(), addresses[0]?.user)));
  }
}
