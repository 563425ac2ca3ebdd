import { types } from 'node:util';

/**
 * The values of one row, by column.
 * @example await t.rows.create('products', { sku: 'coffee', price_cents: 900 });
 */
export type Row = Record<string, unknown>;

/**
 * A test database, for statements that are not the app's. They see what the running test sees, and are not
 * recorded.
 * @example const [database] = await context.databases();
 */
export interface SqlDatabase {
  /**
   * The name of its data source, or else of the configured database.
   * @example const shop = (await context.databases()).find(({ name }) => name === 'default');
   */
  readonly name: string;
  /**
   * The kind of database, where MariaDB is `'mysql'`.
   * @example const placeholder = database.engine === 'postgres' ? '$1' : '?';
   */
  readonly engine: 'postgres' | 'mysql' | 'sqlite';
  /**
   * The app's TypeORM data sources that use it.
   * @example const hasTypeOrm = database.dataSources.length > 0;
   */
  readonly dataSources: readonly object[];
  /**
   * Runs one statement, and gives its rows. On MySQL a write gives one row, which has its `insertId`.
   * @example const [tea] = await database.query('SELECT * FROM products WHERE sku = $1', ['tea']);
   */
  query(sql: string, parameters?: unknown[]): Promise<Row[]>;
}

export function quoteName({ engine }: Pick<SqlDatabase, 'engine'>, ...parts: string[]): string {
  const mark = engine === 'mysql' ? '`' : '"';
  return parts.map((part) => mark + part.replaceAll(mark, mark + mark) + mark).join('.');
}

/** Adds a value to a statement's parameters, and gives its placeholder. */
export function bind({ engine }: Pick<SqlDatabase, 'engine'>, parameters: unknown[], value: unknown): string {
  const place = parameters.push(engine === 'sqlite' ? forSqlite(value) : value);
  return engine === 'postgres' ? `$${place}` : '?';
}

/** SQLite has neither booleans nor times. These are the forms in which TypeORM stores them. */
function forSqlite(value: unknown): unknown {
  if (types.isDate(value)) return value.toISOString().replace('T', ' ').slice(0, -1);
  return typeof value === 'boolean' ? Number(value) : value;
}
