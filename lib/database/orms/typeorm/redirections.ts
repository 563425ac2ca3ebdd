import { internally } from '../../../core/untraced.js';
import { reclaimConnections, showOptions } from '../../../internals/typeorm.js';
import type { DatabaseMapping } from '../../test-databases/database-mapping.js';
import type { Databases } from '../../test-databases/databases.js';
import type { Address } from '../../drivers/driver.js';
import type { SqliteDatabase } from '../../engines/sqlite/sqlite-database.js';
import { configuredFile, openSqlite } from '../../engines/sqlite/sqlite.js';
import type { StatementMonitor } from '../../strategies/statement-monitor.js';
import type { ManagedDatabase } from '../../strategies/managed-database.js';
import { aliasOf } from '../../routing/clients.js';
import type { SchemaPlan } from '../../engines/schema-plan.js';
import { runPlan } from '../../test-databases/template.js';
import { checkEntityDatabases, type Redirection } from './attachment.js';
import {
  addressesOf,
  addressesOrNone,
  connectionOptions,
  familyOf,
  libraryOf,
  systemOf,
  withoutReplicas,
} from './connection-options.js';
import type { Planned } from './planning.js';
import type { Schemas } from '../schemas.js';
import type { DataSource, DataSourceOptions } from '../../../internals/typeorm-types.js';

interface Wanted extends Planned {
  name: string;
  /** Where it would have connected without `configureDatabase`. */
  formerly: Address[];
}

type OpenedSqlite = { physical: SqliteDatabase; database: ManagedDatabase; monitor: StatementMonitor };

/** Finds or makes the test database of each data source. Those that share a database in production share one. */
export class Redirections {
  readonly #files = new Map<string, Promise<OpenedSqlite>>();

  constructor(
    private readonly databases: Databases,
    private readonly schemas: Schemas | undefined,
  ) {}

  /** Whether a data source aims at a database that the app has. */
  knows(dataSource: DataSource): boolean {
    if (!familyOf(dataSource.options)) return this.#files.has(configuredFile(dataSource.options) ?? '');
    return !!this.databases.locate && addressesOrNone(dataSource).some((each) => this.databases.find(each));
  }

  of(wanted: Wanted): Promise<Redirection> {
    return familyOf(wanted.options) ? this.#onServer(wanted) : this.#inSqlite(wanted);
  }

  async #onServer({ name, probe, options, plan, sqlPlan, formerly }: Wanted): Promise<Redirection> {
    const { databases } = this;
    const library = libraryOf(probe);
    const addresses = addressesOf(options, library);
    const [primary] = addresses as [Address];
    if (databases.locate && library.family === 'mysql')
      checkEntityDatabases(probe, (database) => database === primary.database);
    const onServer: SchemaPlan = sqlPlan ?? {
      key: plan.key,
      build: (site) => plan.build((each) => connectionOptions(each, site)),
    };
    const find = (): DatabaseMapping | undefined =>
      databases.find(primary) ?? databases.findByTestAddress(primary);
    const known =
      find() ??
      (await this.schemas?.forDataSource(primary, library)) ??
      find() ??
      databases.findOnSameHost(primary);
    const mapping = known ?? databases.addMapping(library, name, onServer, systemOf(options));
    for (const address of [...addresses, ...formerly]) databases.addAddress(mapping, address);
    const opened = await mapping.opening;
    const { physical, database, monitor } = opened;
    const where = (given: DataSourceOptions, alias?: string): DataSourceOptions =>
      physical.own ? connectionOptions(given, physical.own.full, alias) : withoutReplicas(given);
    return {
      database,
      monitor,
      // The template has the extensions, and a database in place is not ours to add them to.
      redirect: (given) =>
        ({ ...where(given, physical.own && aliasOf(opened)), installExtensions: false }) as DataSourceOptions,
      join: () =>
        database.addSchema(plan.key, async () => physical.own && runPlan(mapping, opened, onServer)),
      attach(dataSource) {
        const user = { arrive: () => showOptions(dataSource, where(dataSource.options)) };
        if (physical.own?.users.add(user)) user.arrive();
        return () => {
          physical.own?.users.delete(user);
          reclaimConnections(dataSource);
        };
      },
    };
  }

  async #inSqlite({ name, options, plan, formerly }: Wanted): Promise<Redirection> {
    const { databases } = this;
    const system = systemOf(options);
    for (const address of formerly) databases.forbid(address);
    const ownFile = (await Promise.all(this.#files.values())).find(({ physical }) => physical.isAt(options));
    // sql.js loads its file into memory, so two data sources never share it.
    const file = (options.type !== 'sqljs' && configuredFile(options)) || `${name} ${plan.key}`;
    const open = async (): Promise<OpenedSqlite> => {
      const physical = await openSqlite(options, plan, {
        inPlace: !databases.locate,
        undoes: !!databases.settings.strategy.endTest,
      });
      return { physical, ...databases.manage(name, physical, plan.key, system) };
    };
    if (!ownFile && !this.#files.has(file)) this.#files.set(file, internally(open));
    const { physical, database, monitor } = ownFile ?? (await this.#files.get(file)!);
    return {
      database,
      monitor,
      redirect: (given) => physical.redirect(given),
      join: () =>
        database.addSchema(plan.key, async () => {
          if (databases.locate) await internally(() => physical.add(plan));
        }),
      attach(dataSource) {
        physical.attach(dataSource);
        return () => physical.detach(dataSource);
      },
    };
  }
}
