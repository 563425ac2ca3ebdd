import { types } from 'node:util';
import type { FoundTable } from '../../../tables/find-table.js';
import { bind, quoteName, type Row, type SqlDatabase } from '../../../tables/sql-database.js';
import type { ColumnType } from '../catalog/table.js';

/** SQLite takes 32,766 parameters, and PostgreSQL twice as many. */
export const MAX_PARAMETERS = 30_000;

function asJson(value: unknown): string {
  try {
    if (typeof value === 'string') return (JSON.parse(value), value);
  } catch {
    // It is a plain text, then.
  }
  return JSON.stringify(value);
}

/** A value as the driver has to get it. mysql2 would write an object or an array out as SQL. */
export function encoded({ engine }: SqlDatabase, { kind, name }: ColumnType, value: unknown): unknown {
  if (value === null || value === undefined) return null;
  if (kind === 'json') return asJson(value);
  if (typeof value === 'string') return value;
  // MySQL would compare a text with a number as two numbers, and SQLite would store "1.0".
  if (typeof value === 'number') return kind === 'text' ? String(value) : value;
  if (typeof value === 'boolean') return value;
  if (typeof value !== 'object') return String(value);
  if (types.isDate(value))
    return engine === 'sqlite' && kind === 'date' ? value.toISOString().slice(0, 10) : value;
  if (ArrayBuffer.isView(value)) return Buffer.from(value.buffer, value.byteOffset, value.byteLength);
  if (engine === 'postgres' && name === 'point' && 'x' in value && 'y' in value)
    return `(${value.x},${value.y})`;
  if (engine === 'postgres') return Array.isArray(value) && kind !== 'array' ? JSON.stringify(value) : value;
  return kind === 'set' && Array.isArray(value) ? value.join(',') : JSON.stringify(value);
}

/** Gathers the parameters of one statement. Its parts have to be asked for in the order of the text. */
export class Statement {
  readonly parameters: unknown[] = [];

  constructor(private readonly database: SqlDatabase) {}

  /** SQL from the catalog. Older releases of mysql2 take any question mark in it for a placeholder. */
  sql(text: string): string {
    if (this.database.engine !== 'mysql' || !text.includes('?')) return text;
    return bind(this.database, this.parameters, { toSqlString: () => text });
  }

  name(name: string): string {
    return this.sql(quoteName(this.database, name));
  }

  names(names: string[]): string {
    return names.map((name) => this.name(name)).join(', ');
  }

  table({ schema, name }: FoundTable): string {
    return this.sql(quoteName(this.database, schema, name));
  }

  value(type: ColumnType, value: unknown): string {
    return bind(this.database, this.parameters, encoded(this.database, type, value));
  }

  run(text: string): Promise<Row[]> {
    return this.database.query(text, this.parameters.length > 0 ? this.parameters : undefined);
  }
}

export function chunksOf<T>(items: T[], size: number): T[][] {
  const whole = Math.max(1, Math.floor(size));
  return Array.from({ length: Math.ceil(items.length / whole) }, (_, n) =>
    items.slice(n * whole, (n + 1) * whole),
  );
}
