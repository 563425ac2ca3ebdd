import { TestbedError } from '../core/errors.js';
import { didYouMean } from '../records/nearest.js';
import type { SqlDatabase } from './sql-database.js';

/** A table or a view of a test database. */
export interface FoundTable {
  database: SqlDatabase;
  schema: string;
  name: string;
}

/** Each gives `schema` and `name`, with the table that a bare name means first. */
const TABLES_SQL = {
  postgres: `SELECT nspname AS schema, relname AS name FROM pg_class c JOIN pg_namespace n ON n.oid = relnamespace
    WHERE relkind IN ('r', 'p', 'v', 'm', 'f') AND nspname !~ '^pg_' AND nspname NOT IN ('information_schema', 'nest_testbed')
    ORDER BY pg_table_is_visible(c.oid) DESC, nspname = 'public' DESC, 1`,
  mysql:
    'SELECT table_schema AS `schema`, table_name AS name FROM information_schema.tables WHERE table_schema = DATABASE()',
  sqlite: `SELECT 'main' AS schema, name FROM sqlite_master WHERE type IN ('table', 'view') AND name NOT GLOB 'sqlite_*'`,
};

export async function tablesOf(databases: SqlDatabase[]): Promise<FoundTable[]> {
  const tables: FoundTable[] = [];
  for (const database of databases)
    for (const { schema, name } of await database.query(TABLES_SQL[database.engine]))
      tables.push({ database, schema: String(schema), name: String(name) });
  return tables;
}

/** `wanted` is `name` or `schema.name`. */
export const tableNamed = (tables: FoundTable[], wanted: string): FoundTable | undefined =>
  tables.find(({ name }) => name === wanted) ??
  tables.find(({ schema, name }) => `${schema}.${name}` === wanted);

export function noSuchTable(tables: FoundTable[], wanted: string): TestbedError {
  const hasSeveral = new Set(tables.map(({ database }) => database.name)).size > 1;
  const known = new Map(tables.map(({ name, database }) => [name, hasSeveral ? database.name : '']));
  return new TestbedError(`the test database has no table "${wanted}". ${didYouMean(wanted, known)}`.trim());
}
