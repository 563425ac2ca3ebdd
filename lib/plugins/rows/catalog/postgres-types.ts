import type { ColumnType, Kind } from './table.js';

/** One row of `pg_type`, on the way from a column's type through its domains to what they hold. */
export interface TypeStep {
  name: string;
  cast: string;
  form: string;
  category: string;
  modifier: number;
  notNull: boolean;
  defaultSql: string | null;
  labels: string[] | null;
  fields: number;
  checks: Array<{ name: string; sql: string }> | null;
}

const KINDS: Record<string, Kind> = {
  int2: 'integer',
  int4: 'integer',
  int8: 'integer',
  oid: 'integer',
  numeric: 'decimal',
  float4: 'decimal',
  float8: 'decimal',
  money: 'decimal',
  bool: 'boolean',
  date: 'date',
  timestamp: 'timestamp',
  timestamptz: 'timestamp',
  time: 'time',
  timetz: 'time',
  uuid: 'uuid',
  json: 'json',
  jsonb: 'json',
  bytea: 'binary',
};
const CATEGORIES: Record<string, Kind> = { S: 'text', E: 'enum', A: 'array', V: 'bit' };
const FORMS: Record<string, string> = { r: 'range', m: 'multirange', c: 'record' };
/** What a length and a precision are stored with. */
const HEADER = 4;

export function postgresType([step, ...inner]: TypeStep[], modifier: number): ColumnType {
  const { name, cast, form, category, labels, fields } = step!;
  if (form === 'd') return postgresType(inner, modifier < 0 ? step!.modifier : modifier);
  const kind = KINDS[name] ?? CATEGORIES[category] ?? 'other';
  const type: ColumnType = { kind, name: FORMS[form] ?? name, cast };
  if (inner.length > 0) return { ...type, element: postgresType(inner, modifier) };
  if (kind === 'enum') return { ...type, labels: labels ?? [] };
  if (form === 'c') return { ...type, length: fields };
  if (name === 'int2') return { ...type, max: 2 ** 15 - 1 };
  if (modifier < 0) return type;
  if (name !== 'numeric') return { ...type, length: kind === 'text' ? modifier - HEADER : modifier };
  const [precision, scale] = [(modifier - HEADER) >> 16, ((modifier - HEADER) << 21) >> 21];
  return { ...type, scale, max: Math.ceil(10 ** (precision - scale)) - 1 };
}
