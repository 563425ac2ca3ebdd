import { TestbedError } from '../../../core/errors.js';
import type { Row } from '../../../tables/sql-database.js';
import type { Table } from '../catalog/table.js';
import { insertion } from './insert.js';
import { keyText, rowsByKey, rowsWhere } from './select.js';
import { Statement } from './statement.js';

/** Rows for one table, with all the values that are written. */
export interface Batch {
  table: Table;
  rows: Row[];
}

/** The columns of a unique key that all these rows have a value for. */
function knownKey({ table, rows }: Batch): string[] | undefined {
  const isKnown = (columns: string[]): boolean =>
    columns.length > 0 && rows.every((row) => columns.every((name) => (row[name] ?? null) !== null));
  return [table.primaryKey, ...table.uniques.map(({ columns }) => columns)].find(isKnown);
}

async function readByKey(batch: Batch): Promise<Array<Row | undefined>> {
  const key = knownKey(batch);
  return key ? rowsByKey(batch.table, key, batch.rows) : [];
}

function whole({ table, rows }: Batch, stored: Array<Row | undefined>): Row[] {
  if (stored.length === rows.length && stored.every(Boolean)) return stored as Row[];
  throw new TestbedError(
    `cannot read back the new row of "${table.name}": a trigger or a rule has dropped it, or changed its key.\n` +
      `Write it with the app's own client.`,
  );
}

async function withReturning(batch: Batch): Promise<Row[]> {
  const { table } = batch;
  const statement = new Statement(table.database);
  const sql = `INSERT ${insertion(statement, table, batch.rows)}`;
  if (table.isRerouted) return whole(batch, await addedBy(table, () => statement.run(sql)));
  const rows = await statement.run(`${sql} RETURNING *`);
  if (rows.length < batch.rows.length) return whole(batch, await readByKey(batch));
  // RETURNING does not show what a trigger does afterwards.
  const later =
    table.hasTriggers && table.primaryKey.length > 0 ? await rowsByKey(table, table.primaryKey, rows) : [];
  return rows.map((row, place) => later[place] ?? row);
}

/** The rows that `write` adds to a table in which nothing else finds them. */
async function addedBy(table: Table, write: () => Promise<unknown>): Promise<Row[]> {
  const columns = table.columns.map(({ name }) => name);
  const before = new Map<string, number>();
  for (const text of (await rowsWhere(table, {})).map((row) => keyText(columns, row)))
    before.set(text, (before.get(text) ?? 0) + 1);
  await write();
  return (await rowsWhere(table, {})).filter((row) => {
    const text = keyText(columns, row);
    const left = before.get(text) ?? 0;
    before.set(text, left - 1);
    return left <= 0;
  });
}

/** MySQL has no RETURNING. `verb` starts the statement. */
async function withReadBack(batch: Batch, verb = 'INSERT'): Promise<Row[]> {
  const { table, rows } = batch;
  const statement = new Statement(table.database);
  const write = (): Promise<Row[]> => statement.run(`${verb} ${insertion(statement, table, rows)}`);
  const serial = table.columns.find(({ isSerial, name }) => isSerial && !rows[0]![name]);
  if (serial) {
    const [result] = await write();
    const read = new Statement(table.database);
    const from = `${read.table(table)} WHERE ${read.name(serial.name)} >= ${read.value(serial.type, result!.insertId)}`;
    return whole(
      batch,
      await read.run(`SELECT * FROM ${from} ORDER BY ${read.name(serial.name)} LIMIT ${rows.length}`),
    );
  }
  if (!knownKey(batch) || table.hasTriggers) return whole(batch, await addedBy(table, write));
  await write();
  return whole(batch, await readByKey(batch));
}

/** Writes the rows in one statement, and gives them as they are stored. */
export const store = (batch: Batch): Promise<Row[]> =>
  batch.table.database.engine === 'mysql' ? withReadBack(batch) : withReturning(batch);

const TOGETHER = {
  /** Foreign keys are checked at the end of a statement. */
  async postgres(batches: Batch[]): Promise<Row[]> {
    const statement = new Statement(batches[0]!.table.database);
    const inserts = batches.map(({ table, rows }) => `INSERT ${insertion(statement, table, rows)}`);
    const last = inserts.pop()!;
    const earlier = inserts.map((insert, place) => `step_${place} AS (${insert})`);
    return statement.run(`WITH ${earlier} ${last} RETURNING *`);
  },

  /** The check is off for one statement at a time. Each of the two servers reads only the comment that is for it. */
  async mysql(batches: Batch[]): Promise<Row[]> {
    const verb =
      '/*M! SET STATEMENT foreign_key_checks = 0 FOR */ INSERT /*+ SET_VAR(foreign_key_checks = OFF) */';
    for (const batch of batches.slice(0, -1)) await withReadBack(batch, verb);
    return store(batches.at(-1)!);
  },

  async sqlite(batches: Batch[]): Promise<Row[]> {
    const { database } = batches[0]!.table;
    await database.query('SAVEPOINT nest_testbed_rows');
    try {
      await database.query('PRAGMA defer_foreign_keys(1)');
      for (const batch of batches.slice(0, -1)) await store(batch);
      const rows = await store(batches.at(-1)!);
      await database.query('RELEASE nest_testbed_rows');
      return rows;
    } catch (error) {
      await database.query('ROLLBACK TO nest_testbed_rows');
      await database.query('RELEASE nest_testbed_rows');
      throw error;
    }
  },
};

/** Writes rows that refer to each other, and gives those of the last batch. */
export const storeTogether = (batches: Batch[]): Promise<Row[]> =>
  TOGETHER[batches[0]!.table.database.engine](batches);
