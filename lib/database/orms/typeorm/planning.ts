import { TestbedError } from '../../../core/errors.js';
import { internally } from '../../../core/untraced.js';
import { siblingOf } from '../../../internals/typeorm.js';
import type { DatabaseSchema } from '../database-schema.js';
import { sqlSchema } from '../sql/sql.js';
import { familyOf, systemOf } from './connection-options.js';
import { nameOf } from './names.js';
import { newQueryCache, withLocalCache } from './query-cache.js';
import type { OrmPlan, SchemaPlan } from '../../engines/schema-plan.js';
import { planSchema } from './schema-plan.js';
import { withSourceGlobs } from './source-globs.js';
import type { DataSource, DataSourceOptions } from '../../../internals/typeorm-types.js';

export interface Planned {
  options: DataSourceOptions;
  /** An unconnected copy of the data source, with its entities and migrations loaded. */
  probe: DataSource;
  plan: OrmPlan;
  /** Takes the place of `plan`, where the schema is in SQL files. */
  sqlPlan?: SchemaPlan;
}

async function planWith(dataSource: DataSource, options: DataSourceOptions): Promise<Planned> {
  systemOf(options);
  // MySQL needs a database's name to load entities, and the app's may come from a variable that tests do not set.
  const named = { ...options, database: options.database ?? 'test' } as DataSourceOptions;
  const probe = siblingOf(dataSource, withLocalCache(named, newQueryCache()));
  return { options, probe, plan: await internally(() => planSchema(probe)) };
}

function fromSql(own: Planned, path: string): Planned {
  if (!familyOf(own.options))
    throw new TestbedError(
      `DatabaseSchema.typeorm({ sql }) cannot build a SQLite database. Give it migrations.`,
    );
  const sqlPlan = sqlSchema(path).read();
  return { ...own, sqlPlan, plan: { ...own.plan, key: sqlPlan.key } };
}

/** The schema of a data source that has these options. `schema` is the class's `DatabaseSchema.typeorm()`. */
export async function planFor(
  dataSource: DataSource,
  options: DataSourceOptions,
  schema: DatabaseSchema | undefined,
): Promise<Planned> {
  const own = await planWith(dataSource, schema ? withSourceGlobs(options) : options);
  const migrations = [...(schema?.migrations ?? [])];
  const hasItsOwnWay = own.probe.migrations.length > 0 || options.synchronize;
  if (hasItsOwnWay || nameOf(dataSource) !== 'default') return own;
  if (schema?.sql !== undefined) return fromSql(own, schema.sql);
  return migrations.length === 0 ? own : planWith(dataSource, { ...own.options, migrations });
}
