import type { Row } from '../../../tables/sql-database.js';
import { columnOf, idOf, type Table } from '../catalog/table.js';
import { givenOf, rowOf, valueOf, type Draft } from '../draft.js';
import { isFromDatabase, refusalOf, RowRefused } from '../refusal.js';
import { highest } from '../sql/select.js';
import { storeTogether } from '../sql/store.js';
import { recipeFor } from '../values/recipes.js';

/** Rows that refer to each other, and so have to be stored in one step. The rows that were asked for are last. */
export type Cycle = Array<{ table: Table; drafts: Draft[] }>;

/** The next numbers of a sequence, which may be behind the ids that the table has. */
const TAKE_SQL = `SELECT CASE WHEN n > $2 THEN n ELSE setval($1, $2::bigint + place) END AS id
  FROM (SELECT nextval($1) AS n, place FROM generate_series(1, $3) place) taken`;

async function earlyValues(table: Table, name: string, drafts: Draft[], cycle: Cycle): Promise<unknown[]> {
  const column = columnOf(table, name);
  if (column.type.kind !== 'integer') {
    const recipe = recipeFor(table, column);
    return drafts.map((draft) => rowOf(draft)[name] ?? recipe(draft.n, {}));
  }
  const held = cycle.filter((part) => part.table === table).flatMap((part) => part.drafts);
  const last = held.reduce(
    (most, draft) => Math.max(most, Number(valueOf(draft, name))),
    await highest(table, name),
  );
  if (!column.sequence) return drafts.map((_, place) => last + place + 1);
  return (await table.database.query(TAKE_SQL, [column.sequence, last, drafts.length])).map(({ id }) => id);
}

/** Settles the columns by which the tables of a cycle refer to these rows, before the rows are stored. */
export async function chooseKeys(
  table: Table,
  tables: Table[],
  drafts: Draft[],
  cycle: Cycle,
): Promise<void> {
  const keys = tables
    .flatMap(({ foreignKeys }) => foreignKeys)
    .filter(({ parent }) => idOf(parent) === idOf(table));
  for (const name of new Set(keys.flatMap(({ parentColumns }) => parentColumns))) {
    const open = drafts.filter((draft) => valueOf(draft, name) === undefined);
    if (open.length === 0) continue;
    const values = await earlyValues(table, name, open, cycle);
    for (const [place, draft] of open.entries()) draft.links[name] = values[place];
  }
}

export async function saveCycle(cycle: Cycle): Promise<Row[]> {
  try {
    return await storeTogether(cycle.map(({ table, drafts }) => ({ table, rows: drafts.map(rowOf) })));
  } catch (error) {
    if (!isFromDatabase(error)) throw error;
    const parts = cycle.toReversed().map((part) => ({ ...part, refusal: refusalOf(part.table, error) }));
    const { table, drafts, refusal } = parts.find((part) => part.refusal.suspects.length === 1) ?? parts[0]!;
    throw new RowRefused(table, refusal, rowOf(drafts[0]!), Object.keys(givenOf(drafts[0]!)));
  }
}
