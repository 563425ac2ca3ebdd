import type { EntityMetadata, Logger } from 'typeorm';
import { codeOf, messageOf, TestbedError } from '../../../core/errors.js';
import { loadMetadata, siblingOf } from '../../../internals/typeorm.js';
import type { DataSource, DataSourceOptions } from '../../../internals/typeorm-types.js';
import type { OrmPlan } from '../../engines/schema-plan.js';
import { identifier } from '../../sql/postgres-quote.js';
import { keyOf } from '../blueprint.js';

const SHAPING_OPTIONS =
  `type schema charset entityPrefix migrationsTableName metadataTableName uuidExtension extensions
  installExtensions migrationsTransactionMode synchronize cache key`.split(/\s+/);

/** The settings of a column, an index or the like. What it links to is there by name. */
function settingsOf(part: object): unknown[] {
  const plain = (value: unknown, key: string): unknown => {
    if (typeof value === 'function') return key === 'default' ? String(value()) : value.name;
    if (typeof value !== 'object' || value === null) return value;
    if (Array.isArray(value)) return value.map((item) => plain(item, key));
    if (key === 'default' || key === 'columnNamesWithOrderingMap') return value;
    return (value as { databaseName?: string }).databaseName ?? (value as { tablePath?: string }).tablePath;
  };
  return Object.entries(part).map(([key, value]) => [key, plain(value, key)]);
}

function shapeOf(entity: EntityMetadata): unknown {
  const { columns, indices, uniques, checks, exclusions, foreignKeys, expression } = entity;
  const parts = [entity, ...columns, ...indices, ...uniques, ...checks, ...exclusions, ...foreignKeys];
  return [parts.map(settingsOf), String(expression)];
}

function keyOfSource({ options, entityMetadatas, migrations }: DataSource): string {
  return keyOf(
    SHAPING_OPTIONS.map((name) => options[name as keyof DataSourceOptions]),
    entityMetadatas.map(shapeOf),
    migrations.map((migration) => [
      String(migration.constructor),
      String(migration.up),
      settingsOf(migration),
    ]),
  );
}

/** The options without what would rebuild the schema or print to the console. */
export function tamed(options: DataSourceOptions): DataSourceOptions {
  const logging = typeof options.logger === 'object' && options.logging;
  return { ...options, synchronize: false, migrationsRun: false, dropSchema: false, logging };
}

async function createSchemas(builder: DataSource, names: Array<string | undefined>): Promise<void> {
  if (builder.options.type !== 'postgres') return;
  for (const name of new Set(names)) {
    if (!name || name === 'public') continue;
    // Even a statement that finds its schema there would count as a change of it.
    const [found] = await builder.query('SELECT 1 FROM pg_namespace WHERE nspname = $1', [name]);
    if (!found) await builder.query(`CREATE SCHEMA IF NOT EXISTS ${identifier(name)}`);
  }
}

async function lacksTable(builder: DataSource): Promise<boolean> {
  const runner = builder.createQueryRunner();
  try {
    const tables = builder.entityMetadatas.filter(({ tableType }) => tableType !== 'view');
    for (const { synchronize, tablePath } of tables) {
      if (synchronize && !(await runner.hasTable(tablePath))) return true;
    }
    return tables.length === 0;
  } finally {
    await runner.release();
  }
}

async function shape(builder: DataSource, ofApp: DataSourceOptions): Promise<void> {
  const { options, migrations, entityMetadatas } = builder;
  await createSchemas(builder, [(options as { schema?: string }).schema]);
  // Those that a command line runs have reached production one by one, and may not work in one transaction.
  const transaction = options.migrationsTransactionMode ?? (ofApp.migrationsRun ? 'all' : 'each');
  if (migrations.length > 0) await builder.runMigrations({ transaction });
  // An app that has both migrations and `synchronize` may count on the latter for some of its tables.
  if ((migrations.length > 0 && !ofApp.synchronize) || !(await lacksTable(builder))) return;
  await createSchemas(
    builder,
    entityMetadatas.map((entity) => entity.schema),
  );
  await builder.synchronize();
}

const NO_SUCH_TABLE = new Set(['42P01', 'ER_NO_SUCH_TABLE']);
const FROM_A_DUMP =
  `\nMigrations have to work on an empty database. If yours start from older tables, return \`migrations: []\` from ` +
  `configureDatabase(). The schema then comes from the entities, or from a dump: DatabaseSchema.typeorm({ sql: 'dump.sql' }).`;

/** The schema that a data source's migrations, or else its entities, make. */
export async function planSchema(probe: DataSource): Promise<OrmPlan> {
  await loadMetadata(probe);
  return {
    key: keyOfSource(probe),
    async build(redirect, built) {
      let failed: string | undefined;
      const logger: Logger = {
        log() {},
        logQuery() {},
        logQueryError() {},
        logQuerySlow() {},
        logSchemaBuild() {},
        logMigration: (message) => (failed ??= /^Migration "(.*?)" failed/.exec(message)?.[1]),
      };
      const builder = siblingOf(probe, { ...redirect(tamed(probe.options)), logger });
      await builder.initialize();
      try {
        await shape(builder, probe.options);
        await builder.queryResultCache?.synchronize();
        built?.(builder);
      } catch (cause) {
        const what = failed ? `the migration ${failed} failed` : 'the schema could not be built';
        const advice = failed && NO_SUCH_TABLE.has(String(codeOf(cause))) ? FROM_A_DUMP : '';
        throw new TestbedError(`${what}: ${messageOf(cause)}${advice}`, { cause });
      } finally {
        await builder.destroy();
      }
    },
  };
}
