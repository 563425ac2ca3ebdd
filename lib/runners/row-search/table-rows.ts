import { types } from 'node:util';
import type { FoundTable } from '../../tables/find-table.js';
import { noSuchKey } from '../../records/nearest.js';
import { differences } from '../../records/partial-match.js';
import { bind, quoteName, type Row } from '../../tables/sql-database.js';
import { split, type RowSource } from './row-source.js';

const COLUMNS_SQL = {
  postgres: `SELECT attname AS name FROM pg_attribute WHERE attnum > 0 AND NOT attisdropped
    AND attrelid = format('%I.%I', $1::text, $2::text)::regclass ORDER BY attnum`,
  mysql: `SELECT column_name AS name FROM information_schema.columns WHERE table_schema = ? AND table_name = ?
    ORDER BY ordinal_position`,
};

export async function columnsOf({ database, schema, name }: FoundTable): Promise<string[]> {
  const [sql, parameters] =
    database.engine === 'sqlite'
      ? ['SELECT name FROM pragma_table_xinfo(?)', [name]]
      : [COLUMNS_SQL[database.engine], [schema, name]];
  return (await database.query(sql, parameters)).map((column) => String(column.name));
}

/** The database compares plain values. A RegExp, a matcher or a part of some JSON is compared here. */
const isLoose = (_: string, value: unknown): boolean =>
  typeof value === 'object' && value !== null && !types.isDate(value) && !ArrayBuffer.isView(value);

/** MariaDB and SQLite give JSON as text. */
function withJsonRead(row: Row, fields: Row): Row {
  const read = (key: string): unknown => {
    try {
      return differences(row[key], fields[key]).length > 0 ? JSON.parse(row[key] as string) : row[key];
    } catch {
      return row[key];
    }
  };
  const keys = Object.keys(fields).filter(
    (key) => typeof row[key] === 'string' && isLoose(key, fields[key]) && /^[[{]/.test(row[key]),
  );
  return { ...row, ...Object.fromEntries(keys.map((key) => [key, read(key)])) };
}

/** `others` are keys that the caller takes, for the advice. */
export function tableRows(
  table: FoundTable,
  columns: string[],
  others = new Map<string, string>(),
): RowSource {
  const { database, schema, name } = table;

  function columnOf(key: string): string {
    const anyCase =
      database.engine === 'postgres'
        ? undefined
        : columns.find((each) => each.toLowerCase() === key.toLowerCase());
    const column = columns.includes(key) ? key : anyCase;
    if (column) return column;
    throw noSuchKey(
      `the table "${name}"`,
      key,
      new Map([...others, ...columns.map((each) => [each, 'column'] as const)]),
    );
  }

  async function select(equal: Row, fields: Row, limit: number | undefined): Promise<Row[]> {
    const parameters: unknown[] = [];
    const conditions = Object.entries(equal).map(
      ([key, value]) =>
        `${quoteName(database, columnOf(key))} ${value === null ? 'IS NULL' : `= ${bind(database, parameters, value)}`}`,
    );
    const spellings = Object.keys(fields).map((key) => [key, columnOf(key)] as const);
    const rows = await database.query(
      `SELECT * FROM ${quoteName(database, schema, name)} WHERE ${conditions.join(' AND ') || 'true'}${limit ? ` LIMIT ${limit}` : ''}`,
      parameters,
    );
    return rows.map((row) =>
      withJsonRead(
        { ...row, ...Object.fromEntries(spellings.map(([key, column]) => [key, row[column]])) },
        fields,
      ),
    );
  }

  return {
    name,
    async matching(fields, limit) {
      const [loose, equal] = split(fields, isLoose);
      const rows = await select(equal, fields, Object.keys(loose).length > 0 ? undefined : limit);
      return rows.filter((row) => differences(row, loose).length === 0);
    },
    sample: (fields, limit) => select({}, fields, limit),
  };
}
