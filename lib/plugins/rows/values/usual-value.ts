import { createHash } from 'node:crypto';
import { isUnique, type Column, type ColumnType, type Kind, type Table } from '../catalog/table.js';
import { rareValue } from './rare-value.js';

/** Makes a column's value for the row with this number. `row` has the values that are settled. */
export type Recipe = (n: number, row: Record<string, unknown>) => unknown;

export const DAY_MS = 86_400_000;
const FIRST_DAY = Date.UTC(2025, 0, 1, 12);

export function timeText(kind: Kind, milliseconds: number): string {
  const [date, time] = new Date(milliseconds).toISOString().split(/[T.]/) as [string, string];
  return kind === 'date' ? date : kind === 'time' ? time : `${date} ${time}`;
}

/** The number ends the text, so that a text which is cut short is still the only one. */
export function numbered(start: string, n: number, length = Infinity): string {
  const digits = String(n).length > length ? n.toString(36).toUpperCase().slice(-length) : String(n);
  return start.slice(0, length - digits.length) + digits;
}

/** Two columns never get one UUID, so a test that mixes up two ids fails. */
function uuids(place: string): (n: number) => string {
  const start = createHash('sha1').update(place).digest('hex').slice(0, 8);
  return (n) => `${start}-0000-4000-8000-${String(n).padStart(12, '0')}`;
}

function texts(table: string, column: string, length = Infinity): (n: number) => string {
  const words = column.replace(/([a-z\d])([A-Z])/g, '$1_$2').toLowerCase();
  const slug =
    table
      .toLowerCase()
      .replace(/[^a-z\d]+/g, '-')
      .replace(/^-|-$/g, '') || 'row';
  const forms: Array<[RegExp, (n: number) => string]> = [
    [/(^|_)(uu)?id$/, uuids(`${table}.${column}`)],
    [/e_?mail(_address)?$/, (n) => `${slug}${n}@example.com`],
    [/e_?mail(_address)?$/, (n) => `u${n}@x.test`],
    [/(^|_)(url|uri|website)$/, (n) => `https://example.com/${slug}/${n}`],
    [/phone(_number)?$/, (n) => `+1555${String(n).padStart(7, '0')}`],
    [/(^|_)(slug|user_?name|handle|code|key|sku)$/, (n) => `${slug}-${n}`],
  ];
  const fitting = forms.filter(([pattern]) => pattern.test(words)).map(([, form]) => form);
  return (n) => {
    for (const form of fitting) {
      const text = form(n);
      if (text.length <= length) return text;
    }
    return numbered(length > column.length + 1 ? `${column} ` : column, n, length);
  };
}

function numbers({ max = Infinity, scale = 0 }: ColumnType): (n: number) => number {
  return max >= 1 ? (n) => (n > max ? n % (max + 1) : n) : (n) => (n % 10 ** scale) / 10 ** scale;
}

function valuesOf(type: ColumnType, table: string, column: string): ((n: number) => unknown) | undefined {
  const { kind, labels = [], length } = type;
  const times = (step: number) => (n: number) => timeText(kind, FIRST_DAY + (n - 1) * step);
  const label = labels.length > 0 ? (n: number) => labels[(n - 1) % labels.length] : undefined;
  const makers: Record<Kind, () => ((n: number) => unknown) | undefined> = {
    text: () => texts(table, column, length),
    integer: () => numbers(type),
    decimal: () => numbers(type),
    boolean: () => (n) => n % 2 === 0,
    date: () => times(DAY_MS),
    timestamp: () => times(DAY_MS),
    time: () => times(1000),
    uuid: () => uuids(`${table}.${column}`),
    json: () => (n) => (n === 1 ? {} : { n }),
    binary: () => (n) =>
      Buffer.from(numbered(`${column} `, n, length).padStart(type.name === 'binary' ? length! : 0)),
    bit: () => (n) =>
      (n - 1)
        .toString(2)
        .padStart(length ?? 1, '0')
        .slice(-(length ?? 64)),
    enum: () => label,
    set: () => label,
    array() {
      const element = type.element && valuesOf(type.element, table, column);
      return (n) => (n === 1 || !element ? [] : [element(n - 1)]);
    },
    other: () => rareValue(type, type.element && valuesOf(type.element, table, column)),
  };
  return makers[kind]();
}

/** The values that differ from row to row. Undefined for a type that is not known. */
export const changingValue = (table: Table, column: Column): ((n: number) => unknown) | undefined =>
  valuesOf(column.type, table.name, column.name);

/** Texts tell rows apart. Any other value is the same in every row, unless it has to be unique. */
export function usualValue(table: Table, column: Column): Recipe | undefined {
  const changing = changingValue(table, column);
  if (!changing || ['text', 'uuid', 'binary'].includes(column.type.kind) || isUnique(table, column.name))
    return changing;
  const value = changing(1);
  return () => value;
}
