import type { DataSource } from '../../../internals/typeorm-types.js';
import { identifier } from '../../sql/postgres-quote.js';

/** The statements that give these tables, in a restored database, the rows that they have now. */
export async function carryOverSql(dataSource: DataSource, tables: string[]): Promise<string[]> {
  const all = <R>(sql: string, parameters?: unknown[]): Promise<R[]> => dataSource.query(sql, parameters);
  const steps: string[] = [];
  for (const table of tables) {
    const columns = await all<{ name: string }>('SELECT name FROM pragma_table_info(?)', [table]);
    if (columns.length === 0) continue;
    const names = columns.map(({ name }) => identifier(name));
    const rows = await all<{ row: string }>(
      `SELECT ${names.map((name) => `quote(${name})`).join(` || ',' || `)} AS row FROM ${identifier(table)}`,
    );
    const triggers = await all<{ name: string; sql: string }>(
      `SELECT name, sql FROM sqlite_master WHERE type = 'trigger' AND tbl_name = ?`,
      [table],
    );
    steps.push(
      ...triggers.map(({ name }) => `DROP TRIGGER ${identifier(name)}`),
      `DELETE FROM ${identifier(table)}`,
      ...(rows.length > 0
        ? [
            `INSERT INTO ${identifier(table)} (${names.join()}) VALUES ${rows.map(({ row }) => `(${row})`).join()}`,
          ]
        : []),
      ...triggers.map(({ sql }) => sql),
    );
  }
  return steps.length > 0 ? ['PRAGMA foreign_keys = OFF', ...steps, 'PRAGMA foreign_keys = ON'] : [];
}
