import { isError } from '../core/errors.js';
import type { Host } from '../core/host.js';
import { patch } from '../core/patch.js';
import type { UndoStack } from '../core/undo-stack.js';
import { internally } from '../core/untraced.js';
import { onQueryRunner, reconfigure, siblingOf } from '../internals/typeorm.js';
import type { StoreRequest } from './engines/engine.js';
import { engineFor } from './engines/engines.js';
import { guard, type Observe } from './gate.js';
import { ManagedDatabase } from './managed-database.js';
import type { DataSource, DataSourceOptions } from './orms/typeorm/types.js';
import { planSchema, tamed } from './orms/typeorm/schema-plan.js';
import type { DatabaseServer } from '../servers/database-server.js';
import type { DatabaseStrategy } from './strategies/database-strategy.js';

export interface DatabaseSettings {
  strategy: DatabaseStrategy;
  server: DatabaseServer;
  appPerTest: boolean;
  configure(
    options: DataSourceOptions,
    name: string,
  ): DataSourceOptions | undefined | Promise<DataSourceOptions>;
  observe: Observe;
}

export const NO_TABLES_HINT =
  `The data source lists no entity and no migration, or its globs match no file (a dist/ glob matches none of ` +
  `the sources). Add them in configureDatabase(options): return { ...options, migrations: [...] }.`;

const GLOB_HINT = `If a glob points at dist/, point it at the sources in configureDatabase(options): return { ...options, entities: [...] }.`;

export function nameOf({ options }: DataSource): string {
  return (options as { name?: string }).name ?? 'default';
}

/** Production often lists its entities by a glob over dist/, which has none of the classes that tests load. */
function explainUnknownEntities(dataSource: DataSource): () => void {
  return patch(dataSource, 'getMetadata', (getMetadata) => (target) => {
    try {
      return getMetadata.call(dataSource, target);
    } catch (error) {
      const listed = Object.values(dataSource.options.entities ?? []);
      if (isError(error) && listed.every((entity) => typeof entity === 'string'))
        error.message += `\n${GLOB_HINT}`;
      throw error;
    }
  });
}

/** The test databases of one testbed: one for each database that the app is configured to use. */
export class Databases {
  readonly all: ManagedDatabase[] = [];
  readonly #byAddress = new Map<string, Promise<ManagedDatabase>>();
  readonly #locate: StoreRequest['locate'];
  #joining: Promise<unknown> = Promise.resolve();

  constructor(
    private readonly host: Host,
    private readonly settings: DatabaseSettings,
  ) {
    this.#locate = settings.server.locator(host.undo);
  }

  /** Connects a data source to its test database in place of the configured one. */
  async connect(
    dataSource: DataSource,
    connect: () => Promise<unknown>,
    undo: UndoStack,
  ): Promise<ManagedDatabase> {
    const name = nameOf(dataSource);
    const given = { ...dataSource.options };
    const options = (await this.settings.configure(given, name)) ?? given;
    const engine = engineFor(options.type);
    // MySQL needs a database's name to load entities, and the app's may come from a variable that tests do not set.
    const probe = siblingOf(dataSource, {
      ...options,
      database: options.database ?? 'test',
    } as DataSourceOptions);
    const plan = await internally(() => planSchema(probe));
    const address = engine.addressOf(options) ?? `${name} ${plan.key}`;
    if (!this.#byAddress.has(address)) {
      const open = async (): Promise<ManagedDatabase> => {
        const store = await engine.open({
          probe,
          plan,
          undoes: !!this.settings.strategy.endTest,
          locate: this.#locate,
        });
        const opened = new ManagedDatabase(name, store, this.settings.strategy);
        this.host.undo.push(() => internally(() => store.close()));
        opened.schemas.add(plan.key);
        this.all.push(opened);
        return opened;
      };
      this.#byAddress.set(address, internally(open));
    }
    const database = await this.#byAddress.get(address)!;
    const { store, sources, schemas } = database;
    if (!schemas.has(plan.key) && this.#locate) {
      // Data sources that share a database in production share one here, each with its own tables.
      schemas.add(plan.key);
      await (this.#joining = this.#joining.then(() =>
        internally(() => plan.build((each) => store.redirect(each))),
      ));
    }

    const restore = reconfigure(dataSource, store.redirect(tamed(options)));
    const hint = probe.entityMetadatas.length + probe.migrations.length === 0 ? NO_TABLES_HINT : undefined;
    const gate = { host: this.host, database, engine, observe: this.settings.observe, hint };
    onQueryRunner(dataSource, (runner) => guard(gate, runner));
    try {
      await internally(connect);
    } catch (error) {
      restore();
      throw error;
    }
    sources.push(dataSource);
    undo.push(explainUnknownEntities(dataSource));
    store.attach(dataSource);
    const unpatch = patch(dataSource, 'destroy', (destroy) => async () => {
      unpatch();
      if (sources.length === 1) await database.end().catch(() => {});
      await internally(() => store.detach(dataSource));
      sources.splice(sources.indexOf(dataSource), 1);
      try {
        await destroy.call(dataSource);
      } finally {
        restore();
      }
    });
    undo.push(() => sources.includes(dataSource) && dataSource.destroy());
    return database;
  }
}
