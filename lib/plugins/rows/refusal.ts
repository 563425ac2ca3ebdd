import { messageOf, TestbedError } from '../../core/errors.js';
import { show } from '../../records/partial-match.js';
import type { Row } from '../../tables/sql-database.js';
import type { Constraint, Table } from './catalog/table.js';

/** Why the database has not taken a row. */
export interface Refusal {
  kind: 'unique' | 'check' | 'foreign key' | 'other';
  /** Several where the engine does not say which. */
  suspects: Constraint[];
  error: unknown;
}

interface DriverError {
  code?: unknown;
  errno?: unknown;
  constraint?: unknown;
}

/** PostgreSQL's codes, MySQL's and MariaDB's numbers, and SQLite's words. */
const KINDS: Array<[Refusal['kind'], RegExp]> = [
  ['unique', /^(23505|23P01|1062|1586) |UNIQUE constraint failed/],
  ['check', /^(23514|3819|4025|1526) |CHECK constraint failed/],
  ['foreign key', /^(23503|1452|1216) |FOREIGN KEY constraint failed/],
];

function isNamed(table: Table, { name, columns }: Constraint, message: string): boolean {
  const list = columns.map((column) => `${table.name}.${column}`).join(', ');
  return (
    [`'${name}'`, `'${table.name}.${name}'`, `failed: ${name}`, `failed: ${list}`].some((end) =>
      message.endsWith(end),
    ) ||
    [`CONSTRAINT \`${name}\``, `CONSTRAINT \`${list}\``, `constraint '${name}'`].some((part) =>
      message.includes(part),
    ) ||
    (name === 'partitions' && /partition/.test(message))
  );
}

export function refusalOf(table: Table, error: unknown): Refusal {
  const { code, errno, constraint } = (error ?? {}) as DriverError;
  const message = messageOf(error);
  const [kind] = KINDS.find(([, pattern]) => pattern.test(`${String(errno ?? code)} ${message}`)) ?? [
    'other' as const,
  ];
  const all: Constraint[] = {
    unique: table.uniques,
    check: table.checks,
    'foreign key': table.foreignKeys,
    other: [],
  }[kind];
  const named = all.filter((each) => (constraint ? each.name === constraint : isNamed(table, each, message)));
  return { kind, suspects: named.length > 0 || constraint ? named : all, error };
}

/** A row that could not be stored. `given` names the columns whose values the user has chosen. */
export class RowRefused extends TestbedError {
  constructor(table: Table, { kind, suspects, error }: Refusal, row: Row, given: string[]) {
    const quoted = (names: string[]): string => names.map((name) => `"${name}"`).join(' or ');
    const columns = [...new Set(suspects.flatMap((each) => each.columns))];
    const open = columns.filter((name) => !given.includes(name));
    const shown = Object.fromEntries(
      Object.entries(row).filter(([name]) => columns.length === 0 || columns.includes(name)),
    );
    const what =
      suspects.length > 0
        ? `the ${kind} constraint ${quoted(suspects.map(({ name }) => name))}`
        : 'the database';
    const advice = /row-level security/.test(messageOf(error))
      ? 'Policies apply to the rows of a test. Make this one in seed(), or set rowLevelSecurity to false.'
      : columns.length === 0
        ? 'Give the column that it objects to in the call, or in rows({ defaults }).'
        : kind === 'foreign key' && open.length < columns.length
          ? `Make that parent first, or leave ${quoted(columns.filter((name) => given.includes(name)))} out to have one made.`
          : open.length > 0
            ? `Give ${quoted(open)} in the call, or in rows({ defaults }).`
            : `Give another value for ${quoted(columns)}.`;
    super(
      `cannot make a row of "${table.name}": ${what} refuses ${show(shown)}.\n${advice}\nThe database said: ${messageOf(error)}`,
      { cause: error },
    );
  }
}

/** The library's own errors, such as that of a test which has ended, are no refusal of a row. */
export const isFromDatabase = (error: unknown): boolean => !messageOf(error).startsWith('nest-testbed:');
