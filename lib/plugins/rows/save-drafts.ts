import type { Row } from '../../tables/sql-database.js';
import { columnOf, isForeign, type Table } from './catalog/table.js';
import { givenOf, rowOf, settledOf, type Draft, type Supplies } from './draft.js';
import { isFromDatabase, refusalOf, RowRefused, type Refusal } from './refusal.js';
import { countThatFits } from './sql/insert.js';
import { highest, keyText } from './sql/select.js';
import { store } from './sql/store.js';
import { recipeFor, recipesFor } from './values/recipes.js';

/** Enough to go through the values of a small type one by one, and then to leap over a long run of taken ones. */
const STEPS = 40;
const LEAPS = 14;
/** After these, many rows are tried in halves. */
const TRIES_TOGETHER = 3;

/** Makes the parents of these columns for the drafts, although the columns have defaults. */
type LinkAlso = (drafts: Draft[], columns: string[]) => Promise<void>;

/** Stores the drafts of one table. Where the database refuses a value that was made up, it tries another. */
export class DraftSaver {
  #hasMovedSequence = false;

  constructor(
    private readonly table: Table,
    private readonly supplies: Supplies,
    private readonly linkAlso: LinkAlso,
  ) {}

  async save(drafts: Draft[]): Promise<Row[]> {
    const rows = drafts.map(rowOf);
    const stored: Row[][] = [];
    for (let start = 0, end; start < rows.length; start = end) {
      end = start + countThatFits(this.table, rows, start);
      stored.push(await this.#saveTogether(drafts.slice(start, end), rows.slice(start, end)));
    }
    return stored.flat();
  }

  async #saveTogether(drafts: Draft[], firstRows: Row[], spent = 0): Promise<Row[]> {
    const { table } = this;
    const isAlone = drafts.length === 1;
    for (let attempt = 0, rows = firstRows; ; attempt++, rows = drafts.map(rowOf)) {
      let refusal: Refusal;
      try {
        return await store({ table, rows });
      } catch (error) {
        if (!isFromDatabase(error)) throw error;
        refusal = refusalOf(table, error);
      }
      const mayTry = isAlone ? attempt < STEPS + LEAPS : attempt + spent < TRIES_TOGETHER;
      if (mayTry && (await this.#change(drafts, refusal, attempt))) continue;
      if (isAlone || refusal.kind === 'other')
        throw new RowRefused(table, refusal, rows[0]!, Object.keys(givenOf(drafts[0]!)));
      const half = Math.ceil(drafts.length / 2);
      const save = (part: Draft[]): Promise<Row[]> =>
        this.#saveTogether(part, part.map(rowOf), TRIES_TOGETHER);
      return [...(await save(drafts.slice(0, half))), ...(await save(drafts.slice(half)))];
    }
  }

  /** Whether there is something else to try. */
  async #change(drafts: Draft[], { kind, suspects }: Refusal, attempt: number): Promise<boolean> {
    const { table } = this;
    const first = drafts[0]!;
    const columns = suspects.flatMap((each) => each.columns);
    const written = rowOf(first);
    const left = columns.filter((name) => !Object.hasOwn(written, name));
    if (kind === 'foreign key') {
      const defaulted = left.filter((name) => columnOf(table, name).defaultSql !== undefined);
      if (defaulted.length > 0) await this.linkAlso(drafts, defaulted);
      return defaulted.length > 0 && attempt === 0;
    }
    if (kind === 'check' && drafts.length === 1) {
      const before = keyText(columns, written);
      first.recipes = await recipesFor(table, first.n, settledOf(first), new Set(first.recipes.keys()));
      return keyText(columns, rowOf(first)) !== before;
    }
    if (kind !== 'unique') return false;
    if (left.some((name) => columnOf(table, name).isSerial)) return this.#moveSequence(left);
    const isMadeUp = (name: string): boolean =>
      first.recipes.has(name)
        ? !Object.hasOwn(settledOf(first), name)
        : Object.hasOwn(first.defaults, name) && !Object.hasOwn(first.values, name);
    if (columns.some(isMadeUp)) {
      await this.#renumber(drafts, attempt < STEPS ? 0 : 3 ** (attempt - STEPS));
      if (keyText(columns, rowOf(first)) !== keyText(columns, written) || drafts.length > 1) return true;
    }
    return this.#fillAlso(drafts, left);
  }

  async #renumber(drafts: Draft[], leap: number): Promise<void> {
    const start = leap + (await this.supplies.numbers(this.table, leap + drafts.length));
    for (const [place, draft] of drafts.entries()) {
      draft.n = start + place;
      draft.defaults = this.supplies.defaults(this.table, draft.n);
    }
  }

  /** A unique column cannot keep a default that is the same for every row. */
  async #fillAlso(drafts: Draft[], left: string[]): Promise<boolean> {
    const { table } = this;
    const open = left.map((name) => columnOf(table, name)).filter(({ isComputed }) => !isComputed);
    const column = open.find(({ name }) => !isForeign(table, name));
    if (!column && open.length > 0) await this.linkAlso(drafts, [open[0]!.name]);
    if (!column) return open.length > 0;
    const recipe = recipeFor(table, column);
    for (const draft of drafts) draft.recipes = new Map([...draft.recipes, [column.name, recipe]]);
    return true;
  }

  /** On PostgreSQL, a row that was written with an id of its own leaves the sequence behind. */
  async #moveSequence(names: string[]): Promise<boolean> {
    const { table } = this;
    const column = names.map((name) => columnOf(table, name)).find(({ sequence }) => sequence);
    if (!column || this.#hasMovedSequence) return !!column;
    this.#hasMovedSequence = true;
    const last = await highest(table, column.name);
    // An account that may not move it gets there by trying again.
    await table.database.query('SELECT setval($1, $2)', [column.sequence, last]).catch(() => {});
    return true;
  }
}
