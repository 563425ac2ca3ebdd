import { types } from 'node:util';
import { differences } from '../../../records/partial-match.js';
import type { Row } from '../../../tables/sql-database.js';
import { columnOf, type Table } from '../catalog/table.js';
import { chunksOf, Statement } from './statement.js';

/** The database compares plain values. A RegExp, a matcher, an array or some JSON is compared here. */
const isLoose = (table: Table, name: string, value: unknown): boolean =>
  value !== null &&
  (columnOf(table, name).type.kind === 'json' ||
    (typeof value === 'object' && !types.isDate(value) && !ArrayBuffer.isView(value)));

function matches(stored: unknown, wanted: unknown): boolean {
  if (differences(stored, wanted).length === 0) return true;
  try {
    // MariaDB and SQLite give JSON as text.
    return typeof stored === 'string' && differences(JSON.parse(stored), wanted).length === 0;
  } catch {
    return false;
  }
}

/** In the order of the primary key. */
export async function rowsWhere(table: Table, where: Row, limit?: number): Promise<Row[]> {
  const statement = new Statement(table.database);
  const from = statement.table(table);
  const loose = Object.keys(where).filter((name) => isLoose(table, name, where[name]));
  const conditions = Object.entries(where)
    .filter(([name]) => !loose.includes(name))
    .map(([name, value]) => {
      const column = statement.name(name);
      return value === null
        ? `${column} IS NULL`
        : `${column} = ${statement.value(columnOf(table, name).type, value)}`;
    });
  const order = table.primaryKey.length > 0 ? ` ORDER BY ${statement.names(table.primaryKey)}` : '';
  const rows = await statement.run(
    `SELECT * FROM ${from} WHERE ${conditions.join(' AND ') || 'true'}${order}${limit && loose.length === 0 ? ` LIMIT ${limit}` : ''}`,
  );
  return loose.length > 0
    ? rows.filter((row) => loose.every((name) => matches(row[name], where[name])))
    : rows;
}

/** One text for the values of these columns, by which rows can be grouped. */
export function keyText(columns: string[], row: Row): string {
  let text = '';
  for (const name of columns) {
    const value = row[name];
    text += `${typeof value === 'object' ? JSON.stringify(value) : String(value)}\0`;
  }
  return text;
}

const picked = (columns: string[], row: Row): Row =>
  Object.fromEntries(columns.map((name) => [name, row[name]]));

/** For each of `keys`, the row that has its values in these columns. */
export async function rowsByKey(
  table: Table,
  columns: string[],
  keys: Row[],
): Promise<Array<Row | undefined>> {
  const texts = keys.map((key) => keyText(columns, key));
  const distinct = new Map(texts.map((text, place) => [text, keys[place]!]));
  const columnTypes = columns.map((name) => columnOf(table, name).type);
  const found = new Map<string, Row | undefined>();
  // PostgreSQL nests a list of pairs, and would run out of stack.
  for (const chunk of distinct.size > 1
    ? chunksOf([...distinct.values()], columns.length > 1 ? 1000 : 10_000)
    : []) {
    const statement = new Statement(table.database);
    const start = `SELECT * FROM ${statement.table(table)} WHERE (${statement.names(columns)})`;
    const list = chunk.map(
      (key) => `(${columns.map((name, n) => statement.value(columnTypes[n]!, key[name]))})`,
    );
    const values = table.database.engine === 'sqlite' ? 'VALUES ' : '';
    for (const row of await statement.run(`${start} IN (${values}${list})`))
      found.set(keyText(columns, row), row);
  }
  // The driver may give a value in another form than it was written in.
  for (const [text, key] of distinct)
    if (!found.has(text)) found.set(text, (await rowsWhere(table, picked(columns, key), 1))[0]);
  return texts.map((text) => found.get(text));
}

/** The number of rows, or else the largest value of a column. */
export async function highest(table: Table, column?: string): Promise<number> {
  const statement = new Statement(table.database);
  const measure = column === undefined ? 'count(*)' : `max(${statement.name(column)})`;
  return Number((await statement.run(`SELECT ${measure} AS n FROM ${statement.table(table)}`))[0]!.n);
}
