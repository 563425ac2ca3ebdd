import type { Row, SqlDatabase } from '../../../tables/sql-database.js';
import { checksIn, columnsIn } from './sql-text.js';
import type { CatalogReader, Column, ColumnType, Constraint, ForeignKey, Kind } from './table.js';

const KINDS: Array<[RegExp, Kind, cast?: string]> = [
  [/bool/, 'boolean', 'INTEGER'],
  [/int/, 'integer', 'INTEGER'],
  [/real|floa|doub|dec|num/, 'decimal', 'REAL'],
  [/datetime|timestamp/, 'timestamp'],
  [/date/, 'date'],
  [/time/, 'time'],
  [/json/, 'json'],
  [/uuid/, 'uuid'],
  [/blob/, 'binary'],
];

function typeFrom(declared: string): ColumnType {
  const [, kind = 'text', cast] = KINDS.find(([pattern]) => pattern.test(declared)) ?? [];
  const length = kind === 'text' ? Number(/\d+/.exec(declared)?.[0]) || undefined : undefined;
  return { kind, name: declared, cast, length };
}

const columnRows = (database: SqlDatabase, table: unknown): Promise<Row[]> =>
  database.query('SELECT * FROM pragma_table_xinfo(?) WHERE hidden <> 1', [table]);

const primaryKeyFrom = (columns: Row[]): string[] =>
  columns
    .filter(({ pk }) => pk)
    .toSorted((a, b) => Number(a.pk) - Number(b.pk))
    .map(({ name }) => String(name));

async function foreignKeysOf(database: SqlDatabase, table: string): Promise<ForeignKey[]> {
  // A key may spell its parent's names in another case, or leave the columns out.
  const parts = await database.query(
    `SELECT id, "from", "to", m.name AS parent FROM pragma_foreign_key_list(?) k
      JOIN sqlite_master m ON m.type = 'table' AND m.name = k."table" COLLATE NOCASE ORDER BY id DESC, seq`,
    [table],
  );
  const keys: ForeignKey[] = [];
  for (const id of new Set(parts.map((part) => part.id))) {
    const own = parts.filter((part) => part.id === id);
    const theirs = await columnRows(database, own[0]!.parent);
    const spelt = (to: unknown): unknown =>
      theirs.find(({ name }) => String(name).toLowerCase() === String(to).toLowerCase())?.name ?? to;
    const columns = own.map(({ from }) => String(from));
    keys.push({
      name: `FOREIGN KEY (${columns.join(', ')})`,
      columns,
      parent: { schema: 'main', name: String(own[0]!.parent) },
      parentColumns: own[0]!.to === null ? primaryKeyFrom(theirs) : own.map(({ to }) => String(spelt(to))),
    });
  }
  return keys;
}

async function uniquesOf(database: SqlDatabase, table: string, columns: Column[]): Promise<Constraint[]> {
  const parts = await database.query(
    `SELECT l.name AS key, i.name, m.sql FROM pragma_index_list(?) l JOIN pragma_index_info(l.name) i
      LEFT JOIN sqlite_master m ON m.name = l.name WHERE l."unique" ORDER BY l.name, i.seqno`,
    [table],
  );
  const namesOf = ({ name, sql }: Row): string[] =>
    name === null
      ? columnsIn(String(sql).replace(/^[^(]*|\bWHERE\b[^]*/gi, ''), 'sqlite', columns)
      : [String(name)];
  return [...new Set(parts.map(({ key }) => String(key)))].map((name) => ({
    name,
    columns: [...new Set(parts.filter(({ key }) => key === name).flatMap(namesOf))],
  }));
}

export const sqliteCatalog: CatalogReader = {
  version: async ({ database, name }) =>
    JSON.stringify(
      await database.query('SELECT type, sql FROM sqlite_master WHERE tbl_name = ? COLLATE NOCASE', [name]),
    ),

  async read({ database, name }, version) {
    const objects = JSON.parse(version) as Array<{ type: string; sql: string }>;
    const createSql = objects.find(({ type }) => type === 'table')?.sql ?? '';
    const rows = await columnRows(database, name);
    const primaryKey = primaryKeyFrom(rows);
    const hasRowId = primaryKey.length === 1 && !/\bWITHOUT\s+ROWID\b/i.test(createSql);
    const columns = rows.map((row): Column => ({
      name: String(row.name),
      type: typeFrom(String(row.type).toLowerCase()),
      isNullable: !row.notnull && !row.pk,
      defaultSql: /^null$/i.test(String(row.dflt_value)) ? undefined : String(row.dflt_value),
      isSerial: hasRowId && !!row.pk && /^integer$/i.test(String(row.type)),
      isComputed: !!row.hidden,
    }));
    const rowId = columns.some(({ isSerial }) => isSerial)
      ? [{ name: 'PRIMARY KEY', columns: primaryKey }]
      : [];
    return {
      columns,
      primaryKey,
      uniques: [...rowId, ...(await uniquesOf(database, name, columns))],
      foreignKeys: await foreignKeysOf(database, name),
      checks: checksIn(createSql, 'sqlite', columns),
      hasTriggers: objects.some(({ type }) => type === 'trigger'),
    };
  },
};
