import type { Row } from '../../../tables/sql-database.js';
import type { Column, Table } from '../catalog/table.js';
import { encoded, MAX_PARAMETERS, Statement } from './statement.js';

/** Well below the size of a packet that MySQL and MariaDB take by default. */
const MAX_BYTES = 2_000_000;

const serialOf = (table: Table): Column | undefined => table.columns.find(({ isSerial }) => isSerial);

function sizeOf(value: unknown): number {
  if (typeof value === 'string') return value.length;
  if (ArrayBuffer.isView(value)) return 2 * value.byteLength;
  return typeof value === 'object' ? JSON.stringify(value).length : 8;
}

/** How many of the rows, from `start` on, fit into one statement. */
export function countThatFits(table: Table, rows: Row[], start: number): number {
  const isMysql = table.database.engine === 'mysql';
  // MySQL's numbers follow each other only in a statement that gives none of them.
  const serial = isMysql ? serialOf(table)?.name : undefined;
  const isNumbered = (row: Row): boolean => serial !== undefined && !row[serial];
  let [end, used] = [start, 0];
  for (; end < rows.length && isNumbered(rows[end]!) === isNumbered(rows[start]!); end++) {
    for (const name in rows[end]) used += isMysql ? sizeOf(rows[end]![name]) + 4 : 1;
    if (used > (isMysql ? MAX_BYTES : MAX_PARAMETERS)) break;
  }
  return Math.max(1, end - start);
}

/** PostgreSQL reads an array for each column much faster than a parameter for each value. */
function fromArrays(statement: Statement, table: Table, columns: Column[], rows: Row[]): string {
  const arrays = columns.map(({ name, type }) => {
    const values = rows.map((row) => encoded(table.database, type, row[name]));
    return `$${statement.parameters.push(values)}::text[]`;
  });
  const casts = columns.map(({ type }, place) => `c${place}::${type.cast}`);
  return `SELECT ${casts} FROM unnest(${arrays}) AS given (${columns.map((_, place) => `c${place}`)})`;
}

/** Binding is much of SQLite's work, so only the columns that differ from row to row are bound for each. */
function withSharedValues(statement: Statement, columns: Column[], rows: Row[], differing: Column[]): string {
  const selected = columns.map((column) =>
    differing.includes(column)
      ? `column${differing.indexOf(column) + 1}`
      : statement.value(column.type, rows[0]![column.name]),
  );
  const list = rows.map(
    (row) => `(${differing.map(({ name, type }) => statement.value(type, row[name])).join()})`,
  );
  return `SELECT ${selected} FROM (VALUES ${list.join()})`;
}

/** The INSERT for these rows, without its first word. */
export function insertion(statement: Statement, table: Table, rows: Row[]): string {
  const { engine } = table.database;
  const named = table.columns.filter(({ name }) => rows.some((row) => Object.hasOwn(row, name)));
  const columns =
    named.length > 0 ? named : table.columns.filter(({ isComputed }) => !isComputed).slice(0, 1);
  const start = `INTO ${statement.table(table)} (${statement.names(columns.map(({ name }) => name))})${engine === 'postgres' ? ' OVERRIDING SYSTEM VALUE' : ''}`;
  const isFull = ({ name, type }: Column): boolean =>
    type.kind !== 'array' && rows.every((row) => Object.hasOwn(row, name));
  if (engine === 'postgres' && rows.length > 1 && columns.every(isFull))
    return `${start} ${fromArrays(statement, table, columns, rows)}`;
  const isShared = ({ name }: Column): boolean => rows.every((row) => row[name] === rows[0]![name]);
  if (engine === 'sqlite' && rows.length > 1 && columns.every(isFull) && !columns.every(isShared))
    return `${start} ${withSharedValues(
      statement,
      columns,
      rows,
      columns.filter((column) => !isShared(column)),
    )}`;
  const cell = (row: Row, { name, type, defaultSql }: Column): string => {
    if (Object.hasOwn(row, name)) return statement.value(type, row[name]);
    return engine === 'sqlite' ? `(${defaultSql ?? 'NULL'})` : 'DEFAULT';
  };
  return `${start} VALUES ${rows.map((row) => `(${columns.map((column) => cell(row, column)).join()})`).join()}`;
}
