import { isError, TestbedError } from '../../../core/errors.js';
import { origin } from '../../../core/origin.js';
import { patch, wrapMethod } from '../../../node/patch.js';
import { recordsByError } from '../../../core/records.js';
import { internally } from '../../../core/untraced.js';
import { onQueryRunner, reconfigure } from '../../../internals/typeorm.js';
import { testHasEnded } from '../../sql/broken-isolation.js';
import type { StatementMonitor } from '../../strategies/statement-monitor.js';
import type { ManagedDatabase } from '../../strategies/managed-database.js';
import { statementOf } from '../../sql/statement.js';
import type { DataSource, DataSourceOptions } from '../../../internals/typeorm-types.js';
import { checkReplica } from '../../routing/replicas.js';
import { familyOf } from './connection-options.js';
import type { Planned } from './planning.js';

/** How a data source reaches one test database. */
export interface Redirection {
  database: ManagedDatabase;
  monitor: StatementMonitor;
  /** The options that its driver gets. */
  redirect(options: DataSourceOptions): DataSourceOptions;
  /** Adds a schema that the database lacks. */
  join(): Promise<void>;
  /** The data source has connected. Returns what is to happen just before it disconnects. */
  attach(dataSource: DataSource): () => unknown;
}

type Query = (sql: string, parameters?: unknown[], ...rest: unknown[]) => Promise<unknown>;

export const NO_TABLES_HINT =
  `The data source lists no entity and no migration, or its globs match no file (a dist/ glob matches none of ` +
  `the sources). Set \`databaseSchema = DatabaseSchema.typeorm()\`, or add them in configureDatabase(options).`;

const GLOB_HINT = `If a glob points at dist/, point it at the sources in configureDatabase(options): return { ...options, entities: [...] }.`;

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

function watchRunners(
  dataSource: DataSource,
  redirection: Redirection,
  { options, plan, probe }: Planned,
): void {
  const hasReplicas = !!(options as { replication?: { slaves?: object[] } }).replication?.slaves?.length;
  const { monitor, database } = redirection;
  const isEmpty = probe.entityMetadatas.length + probe.migrations.length === 0;
  const explain = (error: unknown): never => {
    // The record has the error that the app gets, and not the driver's, which that one wraps.
    const record = recordsByError.get((error as { driverError?: object } | undefined)?.driverError as object);
    if (record) record.error = error as Error;
    if (isEmpty && isError(error) && /(relation|table).* exist|no such table/i.test(error.message))
      error.message += `\n${NO_TABLES_HINT}`;
    throw error;
  };
  onQueryRunner(dataSource, (runner) => {
    // Refused before the runner notes that it is in a transaction: SQLite's one runner serves the next test too.
    wrapMethod(
      runner,
      'startTransaction',
      (start) => (level) =>
        monitor.isLate ? Promise.reject(testHasEnded('START TRANSACTION')) : start.call(runner, level),
    );
    wrapMethod(runner as { query: Query }, 'query', (query) => async (sql, parameters, ...rest) => {
      // Its tables came with an earlier test, and went with it.
      if (!database.schemas.has(plan.key) && !origin.getStore()?.internal && !monitor.isLate)
        await redirection.join();
      if (hasReplicas && runner.getReplicationMode() === 'slave')
        checkReplica(statementOf(sql, 'standard'), familyOf(options));
      const send = (): Promise<unknown> => query.call(runner, sql, parameters, ...rest);
      // SQLite has no driver to intercept.
      const isMonitored = !familyOf(options) && typeof sql === 'string';
      try {
        return await (isMonitored ? monitor.pass(statementOf(sql, 'standard'), parameters, send) : send());
      } catch (error) {
        return explain(error);
      }
    });
  });
}

/** Connects a data source to its test database in place of the configured one, until it is destroyed. */
export async function attach(
  dataSource: DataSource,
  connect: () => Promise<unknown>,
  redirection: Redirection,
  planned: Planned,
): Promise<void> {
  const { sources } = redirection.database;
  const restore = reconfigure(dataSource, redirection.redirect(planned.options));
  watchRunners(dataSource, redirection, planned);
  try {
    // With its testbed, so that its pool is known as the app's.
    await internally(() => origin.run({ internal: true, testbed: redirection.monitor.testbed }, connect));
  } catch (error) {
    restore();
    throw error;
  }
  sources.push(dataSource);
  const unexplain = explainUnknownEntities(dataSource);
  const detach = redirection.attach(dataSource);
  const unpatch = patch(dataSource, 'destroy', (destroy) => async () => {
    unpatch();
    unexplain();
    await internally(async () => detach());
    sources.splice(sources.indexOf(dataSource), 1);
    try {
      await destroy.call(dataSource);
    } finally {
      restore();
    }
  });
}

export function checkEntityDatabases(
  { entityMetadatas }: DataSource,
  isOwn: (name: string) => boolean,
): void {
  const entity = entityMetadatas.find(({ database }) => database && !isOwn(database));
  if (!entity) return;
  throw new TestbedError(
    `cannot isolate ${entity.name}: it names its own database, "${entity.database}", which is not ours to write to.\n` +
      `Give that database a data source of its own, or use DatabaseServer.inPlace().`,
  );
}
