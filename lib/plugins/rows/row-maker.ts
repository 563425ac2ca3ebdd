import type { Row } from '../../tables/sql-database.js';
import type { Catalog } from './catalog/catalog.js';
import { columnOf, idOf, isForeign, type ForeignKey, type Table } from './catalog/table.js';
import { givenOf, groupsOf, rowOf, settledOf, type Draft, type Supplies, type Wish } from './draft.js';
import { chooseKeys, saveCycle, type Cycle } from './parents/cycle.js';
import { withAncestors, type Member } from './parents/family.js';
import { ancestorsOf, type Need } from './parents/lineage.js';
import { Linker } from './parents/linker.js';
import { RowRefused } from './refusal.js';
import { DraftSaver } from './save-drafts.js';
import { rowsWhere } from './sql/select.js';
import { recipesFor } from './values/recipes.js';

/** Why rows are made, if it is for a child. */
interface ForChild {
  key: ForeignKey;
  /** Set if the child is waiting on a cycle that these rows are part of. */
  cycle?: Cycle;
}

/** Drafts with the same shape can be filled in the same way. */
function shapeOf({ values, defaults }: Draft): string {
  let shape = '';
  for (const source of [values, defaults])
    for (const name in source) shape += source[name] === null ? `${name}\0\0` : `${name}\0`;
  return shape;
}

/** Makes the rows of one call, with their parents. */
export class RowMaker {
  readonly #taken = new Map<ForeignKey, Set<Row>>();

  constructor(
    private readonly catalog: Catalog,
    private readonly supplies: Supplies,
  ) {}

  async make(table: Table, wishes: Wish[], forChild?: ForChild): Promise<Member[]> {
    const drafts = await this.#draft(table, wishes);
    const cycle = forChild?.cycle ?? [];
    let isOnCycle = false;
    for (const alike of groupsOf(drafts, shapeOf)) {
      const first = alike[0]!;
      const recipes = await recipesFor(table, first.n, givenOf(first), this.#neededBy(table, forChild?.key));
      for (const draft of alike) draft.recipes = recipes;
      isOnCycle = (await this.#link(table, alike, cycle, forChild)) || isOnCycle;
    }
    const members = (rows: Row[]): Member[] =>
      rows.map((row, place) => ({ row, family: drafts[place]!.family }));
    if (isOnCycle && (forChild?.cycle || cycle.length > 0)) {
      cycle.push({ table, drafts });
      return members(forChild?.cycle ? drafts.map(rowOf) : await saveCycle(cycle));
    }
    const saver = new DraftSaver(table, this.supplies, (some, columns) =>
      this.#linkAlso(table, some, columns),
    );
    try {
      return members(await saver.save(drafts));
    } catch (error) {
      const stored =
        forChild && error instanceof RowRefused ? await this.#standIns(table, drafts) : undefined;
      if (stored) return stored;
      throw error;
    }
  }

  async #draft(table: Table, wishes: Wish[]): Promise<Draft[]> {
    const start = await this.supplies.numbers(table, wishes.length);
    const recipes = new Map();
    return wishes.map(({ values, family }, place) => {
      const n = start + place;
      return { values, family, n, defaults: this.supplies.defaults(table, n), links: {}, recipes };
    });
  }

  /** A child cannot refer to NULL, nor to a time whose microseconds a Date would lose. */
  #neededBy(table: Table, key: ForeignKey | undefined): Set<string> {
    const columns = key?.parentColumns.map((name) => columnOf(table, name)) ?? [];
    const needed = columns.filter(
      ({ type, defaultSql, isSerial }) =>
        type.kind === 'timestamp' || (defaultSql === undefined && !isSerial),
    );
    return new Set(needed.map(({ name }) => name));
  }

  /** Gives the drafts their parents. Says whether they refer to rows that are not stored yet. */
  async #link(table: Table, drafts: Draft[], cycle: Cycle, forChild?: ForChild): Promise<boolean> {
    const linker = new Linker(this.catalog, table, drafts, this.#taken);
    const needs = await linker.steps();
    if (needs.length > 0) await linker.adoptGiven();
    let isOnCycle = false;
    for (const need of needs) {
      if (need.isOnCycle && !isOnCycle) {
        isOnCycle = !!forChild?.cycle || !drafts.every((draft) => this.#hasWayOut(table, need, draft));
        if (isOnCycle) await this.#announce(table, drafts, cycle);
      }
      await linker.link(need, (wishes) =>
        this.make(need.parent, wishes, {
          key: need.key,
          cycle: need.isOnCycle && isOnCycle ? cycle : undefined,
        }),
      );
    }
    if (forChild) linker.followNamesakes();
    return isOnCycle;
  }

  /** A stored row of the parent's table, or of this one, ends the cycle. */
  #hasWayOut(table: Table, { parent }: Need, { family }: Draft): boolean {
    return family.has(idOf(parent)) || family.has(idOf(table));
  }

  /** Puts each draft into its own family, where the rows that have to refer back to it find it. */
  async #announce(table: Table, drafts: Draft[], cycle: Cycle): Promise<void> {
    await chooseKeys(table, [...(await ancestorsOf(this.catalog, table)).values()], drafts, cycle);
    for (const draft of drafts)
      draft.family = new Map([[idOf(table), { row: settledOf(draft), via: '' }], ...draft.family]);
  }

  async #linkAlso(table: Table, drafts: Draft[], columns: string[]): Promise<void> {
    for (const draft of drafts)
      draft.recipes = new Map([...draft.recipes, ...columns.map((name) => [name, () => null] as const)]);
    for (const alike of groupsOf(drafts, shapeOf)) await this.#link(table, alike, []);
  }

  /** A table that has no room for another row, such as one of all the roles, lends the rows that it has. */
  async #standIns(table: Table, drafts: Draft[]): Promise<Member[] | undefined> {
    const rows: Row[] = [];
    for (const draft of drafts) {
      const links = Object.entries(draft.links).filter(([name]) => isForeign(table, name));
      const fitting = await rowsWhere(
        table,
        { ...givenOf(draft), ...Object.fromEntries(links) },
        rows.length + 1,
      );
      const row = fitting[rows.length] ?? fitting[0];
      if (!row) return undefined;
      rows.push(row);
    }
    return withAncestors(this.catalog, table, rows);
  }
}
