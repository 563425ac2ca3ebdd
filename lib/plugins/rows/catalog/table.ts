import type { FoundTable } from '../../../tables/find-table.js';
import { noSuchKey } from '../../../records/nearest.js';
import type { Row } from '../../../tables/sql-database.js';

export type Kind =
  | 'text'
  | 'integer'
  | 'decimal'
  | 'boolean'
  | 'date'
  | 'timestamp'
  | 'time'
  | 'uuid'
  | 'json'
  | 'binary'
  | 'bit'
  | 'enum'
  | 'set'
  | 'array'
  | 'other';

/** A domain has the type that it is built on. */
export interface ColumnType {
  kind: Kind;
  /** The engine's name for it, without a length. */
  name: string;
  /** What a value is cast to where no column gives it a type. */
  cast?: string;
  /** On MySQL, how its texts compare. */
  collation?: string;
  length?: number;
  /** The largest whole number that fits. */
  max?: number;
  scale?: number;
  labels?: string[];
  /** Of an array or a range. */
  element?: ColumnType;
}

export interface Column {
  name: string;
  type: ColumnType;
  isNullable: boolean;
  defaultSql?: string;
  /** The database numbers it. */
  isSerial: boolean;
  /** On PostgreSQL, where its numbers come from. */
  sequence?: string;
  /** The database computes it, and takes no value for it. */
  isComputed: boolean;
}

export interface Constraint {
  name: string;
  columns: string[];
}

export interface Check extends Constraint {
  sql: string;
}

export interface ForeignKey extends Constraint {
  parent: Pick<FoundTable, 'schema' | 'name'>;
  parentColumns: string[];
}

/** What a catalog says of a table. */
export interface Definition {
  columns: Column[];
  /** Empty if it has none. */
  primaryKey: string[];
  /** With the primary key, unique indexes and exclusion constraints. */
  uniques: Constraint[];
  foreignKeys: ForeignKey[];
  /** With those of domains, and the bounds of partitions. */
  checks: Check[];
  hasTriggers: boolean;
  /** A rule or a trigger may put a new row into a table that inherits from this one. */
  isRerouted?: boolean;
}

export interface Table extends FoundTable, Definition {}

/** How one engine's catalog is read. */
export interface CatalogReader {
  /** A text that is quick to get, and changes when the definition does. */
  version(table: FoundTable): Promise<string>;
  read(table: FoundTable, version: string): Promise<Definition>;
}

export const idOf = ({ schema, name }: ForeignKey['parent']): string => `${schema}\0${name}`;

export const isRequired = (column: Column): boolean =>
  !column.isNullable && column.defaultSql === undefined && !column.isSerial && !column.isComputed;

export const isUnique = (table: Table, name: string): boolean =>
  table.uniques.some(({ columns }) => columns.includes(name));

export const isForeign = (table: Table, name: string): boolean =>
  table.foreignKeys.some(({ columns }) => columns.includes(name));

/** Only PostgreSQL tells names apart by their case. */
export function columnOf(table: Table, key: string): Column {
  const { columns, database } = table;
  const column =
    columns.find(({ name }) => name === key) ??
    columns.find(({ name }) => database.engine !== 'postgres' && name.toLowerCase() === key.toLowerCase());
  if (column) return column;
  throw noSuchKey(`the table "${table.name}"`, key, new Map(columns.map(({ name }) => [name, 'column'])));
}

/** The values under the names that the table has for them, without those that are `undefined`. */
export function byColumn(table: Table, values: Row = {}): Row {
  const row: Row = {};
  for (const key of Object.keys(values)) {
    const { name } = columnOf(table, key);
    if (values[key] !== undefined) row[name] = values[key];
  }
  return row;
}
