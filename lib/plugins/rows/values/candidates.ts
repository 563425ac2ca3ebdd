import { types } from 'node:util';
import { literalsIn } from '../catalog/sql-text.js';
import { columnOf, isUnique, type Column, type Kind, type Table } from '../catalog/table.js';
import { globAsPattern, likeAsPattern, matchingText } from './matching-text.js';
import { changingValue, DAY_MS, numbered, timeText, usualValue, type Recipe } from './usual-value.js';

/** What the checks on a column mention, which is where the values that pass them are likely to be. */
interface Clues {
  column: Column;
  isUnique: boolean;
  sql: string;
  texts: string[];
  numbers: number[];
  changing(n: number): unknown;
  /** The other columns of those checks that have a like type, and a value already. */
  neighbours: string[];
}

const always =
  (value: unknown): Recipe =>
  () =>
    value;

function forText({ column, isUnique: unique, sql, texts, numbers, changing, neighbours }: Clues): Recipe[] {
  const usual = (n: number): string => String(changing(n));
  const patterns = [
    ...(/~~|like/i.test(sql) ? texts.map(likeAsPattern) : []),
    ...(/glob/i.test(sql) ? texts.map(globAsPattern) : []),
    ...(/~|regexp|rlike/i.test(sql) ? texts : []),
  ].map(matchingText);
  const lengths = numbers.flatMap((size) => [size, size + 1]).filter((size) => size >= 1 && size <= 1000);
  const sized = lengths.flatMap((size) => [
    (n: number) => numbered(column.name.toLowerCase().padEnd(size, 'x'), n, size),
    matchingText(`[A-Z]{${Math.floor(size)}}`),
    matchingText(`\\d{${Math.floor(size)}}`),
  ]);
  const listed = texts.filter((text) => patterns.length === 0 || !/[%^$*[\\]/.test(text));
  return [
    ...(unique && listed.length > 1 ? [(n: number) => listed[(n - 1) % listed.length]] : []),
    ...(unique ? [] : listed.map(always)),
    (n) => usual(n).toLowerCase().replaceAll(' ', '-'),
    (n) => usual(n).toUpperCase(),
    ...patterns,
    ...sized,
    (n) => `user${n}@example.com`,
    ...(unique ? listed.map(always) : []),
    ...patterns.flatMap((pattern) =>
      lengths.map((size) => (n: number) => pattern(n).padEnd(size, pattern(n).at(-1))),
    ),
    ...neighbours.map(
      (name): Recipe =>
        (_, row) =>
          row[name],
    ),
    always('{}'),
  ];
}

function forNumber({ column, isUnique: unique, numbers, changing, neighbours }: Clues): Recipe[] {
  const between = numbers.slice(1).map((number, place) => (number + numbers[place]!) / 2);
  const near = [
    ...new Set([
      ...numbers,
      ...numbers.map((each) => each + 1),
      2,
      0,
      ...numbers.map((each) => each - 1),
      ...between,
      3,
      -1,
    ]),
  ];
  const fitting = near.filter(
    (number) =>
      Math.abs(number) < (column.type.max ?? 2 ** 31) + 1 &&
      ((column.type.kind === 'decimal' && column.type.scale !== 0) || Number.isInteger(number)),
  );
  const sum = (row: Record<string, unknown>, start: number, add: (a: number, b: number) => number): number =>
    neighbours.reduce((total, name) => add(total, Number(row[name])), start);
  const related: Recipe[] = [
    ...neighbours.flatMap((name) =>
      [0, 1, -1].map(
        (step): Recipe =>
          (_, row) =>
            Number(row[name]) + step,
      ),
    ),
    (_, row) => sum(row, 0, (a, b) => a + b),
    (_, row) => sum(row, 1, (a, b) => a * b),
  ];
  return [
    ...(neighbours.length > 0 ? related : []),
    ...(unique ? fitting.map((number) => (n: number) => number + Number(changing(n)) - 1) : []),
    ...(unique && numbers.length > 1 ? [(n: number) => numbers[(n - 1) % numbers.length]] : []),
    ...fitting.map(always),
  ];
}

/** A text is read as UTC and written back as UTC, so its zone does not matter. A Date stays a Date. */
function shifted(kind: Kind, time: unknown, by: number): unknown {
  if (types.isDate(time)) return new Date(time.getTime() + by);
  const [, date = '2025-01-01', clock = '00:00'] = /^(\d{4}-\d\d-\d\d)?[ T]?(\d\d:\d\d(?::\d\d)?)?/.exec(
    String(time),
  )!;
  const moved = Date.parse(`${date}T${clock}Z`) + by;
  const zone = /:\d\d(?:\.\d+)?(Z|[+-]\d\d(?::\d\d)?)$/.exec(String(time))?.[1] ?? '';
  return Number.isNaN(moved) ? null : timeText(kind, moved) + (kind === 'date' ? '' : zone);
}

function forTime({ column, isUnique: unique, texts, numbers, changing, neighbours }: Clues): Recipe[] {
  const { kind } = column.type;
  const steps = kind === 'time' ? [3_600_000, -3_600_000, 0] : [DAY_MS, -DAY_MS, 0];
  const years = numbers.filter((number) => Number.isInteger(number) && number > 1970 && number < 2200);
  const bounds = [
    ...texts.filter((text) => (kind === 'time' ? /^\d\d:\d\d/ : /^\d{4}-\d\d-\d\d/).test(text)),
    ...(kind === 'time' ? [] : [...years, 1990, 2037].map((year) => `${year}-01-01`)),
  ];
  const apart = (n: number): number => (unique ? (n - 1) * (kind === 'date' ? DAY_MS : 1000) : 0);
  return [
    ...neighbours.flatMap((name) =>
      steps.map(
        (step): Recipe =>
          (_, row) =>
            shifted(kind, row[name], step),
      ),
    ),
    (n) => shifted(kind, changing(unique ? n : 1), steps[0]!),
    ...bounds.flatMap((bound) => steps.map((step) => (n: number) => shifted(kind, bound, step + apart(n)))),
  ];
}

const forLabels = ({ column }: Clues): Recipe[] => (column.type.labels ?? []).map(always);

function forArray({ column, texts, numbers, changing }: Clues): Recipe[] {
  const sizes = [1, ...numbers.flatMap((size) => [size, size + 1])].filter(
    (size) => size >= 1 && size <= 100,
  );
  const isText = column.type.element?.kind === 'text';
  return [
    ...sizes.map((size) => always(Array.from({ length: size }, (_, place) => changing(place + 2)).flat())),
    ...(isText ? texts.map((text) => always([/^\{"?([^,"}]*)/.exec(text)?.[1] ?? text])) : []),
  ];
}

function forJson({ texts }: Clues): Recipe[] {
  const keys = texts.map((text) => text.replace(/^\$\./, ''));
  return [[], [1], Object.fromEntries(keys.map((key) => [key, key])), '"text"', 1].map(always);
}

const BY_KIND: Partial<Record<Kind, (clues: Clues) => Recipe[]>> = {
  text: forText,
  integer: forNumber,
  decimal: forNumber,
  date: forTime,
  timestamp: forTime,
  time: forTime,
  enum: forLabels,
  set: forLabels,
  array: forArray,
  json: forJson,
  boolean: () => [always(true)],
  binary: ({ numbers }) =>
    numbers
      .filter((size) => size >= 1 && size <= 1000)
      .map((size) => (n) => Buffer.from(numbered('0'.repeat(size), n, size))),
};

/** The values that are worth trying for a column that has checks, the most natural first. */
export function candidatesFor(table: Table, column: Column, settled: string[]): Recipe[] {
  const [usual, changing] = [usualValue(table, column), changingValue(table, column)];
  if (!usual || !changing) return [];
  const checks = table.checks.filter(({ columns }) => columns.includes(column.name));
  const sql = checks.map((check) => check.sql).join('\n');
  const make = BY_KIND[column.type.kind];
  const neighbours = settled.filter(
    (name) =>
      checks.some(({ columns }) => columns.includes(name)) &&
      BY_KIND[columnOf(table, name).type.kind] === make,
  );
  const literals = literalsIn(sql, table.database.engine);
  const clues = { column, isUnique: isUnique(table, column.name), sql, ...literals, changing, neighbours };
  return [usual, ...(make?.(clues) ?? [(n: number) => changing(n + 1)])];
}
