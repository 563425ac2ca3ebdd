import type { Row } from '../../../tables/sql-database.js';
import type { Catalog } from '../catalog/catalog.js';
import { columnOf, idOf, isForeign, type ForeignKey, type Table } from '../catalog/table.js';
import { givenOf, groupsOf, valueOf, type Draft, type Family, type Wish } from '../draft.js';
import { keyText } from '../sql/select.js';
import { askedBy, identifies, storedMembers, withParent, type Member } from './family.js';
import { ancestorsOf, exclusiveKeys, inOrder, type Need, type Source } from './lineage.js';

/** A need, with whether one parent may serve one row only. */
type Step = Need & { isExclusive: boolean };

const askedOf = (key: ForeignKey, draft: Draft): Row => askedBy(key, (name) => valueOf(draft, name));

/** The row of the draft's family that can be this parent. */
function relativeFor(key: ForeignKey, draft: Draft): Row | undefined {
  const row = draft.family.size > 0 ? draft.family.get(idOf(key.parent))?.row : undefined;
  if (!row) return undefined;
  const asked = askedOf(key, draft);
  return keyText(Object.keys(asked), asked) === keyText(Object.keys(asked), row) ? row : undefined;
}

function refer({ columns, parentColumns }: ForeignKey, draft: Draft, parent: Row): void {
  for (const [place, name] of columns.entries())
    if (valueOf(draft, name) === undefined) draft.links[name] = parent[parentColumns[place]!];
}

function join(key: ForeignKey, draft: Draft, parent: Member): void {
  refer(key, draft, parent.row);
  draft.family = withParent(draft.family, key, parent);
}

/** Drafts share a parent if they ask the same of it, and have the same rows among its ancestors. */
function sharing({ key, ancestors }: Need, drafts: Draft[]): Draft[][] {
  const numbers = new Map<unknown, number>();
  const texts = new Map<Family, string>();
  for (const family of new Set(drafts.map((draft) => draft.family))) {
    const rows = Array.from(ancestors.keys(), (id) => family.get(id)?.row);
    for (const row of rows) if (!numbers.has(row)) numbers.set(row, numbers.size);
    texts.set(family, rows.map((row) => numbers.get(row)).join());
  }
  const asked = Object.keys(drafts[0] ? askedOf(key, drafts[0]) : {});
  if (asked.length === 0) return groupsOf(drafts, ({ family }) => texts.get(family));
  return groupsOf(drafts, (draft) => `${texts.get(draft.family)} ${keyText(asked, askedOf(key, draft))}`);
}

/** Gives drafts of one table their parents. The drafts have values for the same columns. */
export class Linker {
  constructor(
    private readonly catalog: Catalog,
    private readonly table: Table,
    private readonly drafts: Draft[],
    /** For each key whose parent serves one row only, the parents that have served. */
    private readonly taken: Map<ForeignKey, Set<Row>>,
  ) {}

  readonly #sourceOf = (name: string): Source => {
    const first = this.drafts[0]!;
    if (valueOf(first, name) !== undefined) return 'given';
    if (!first.recipes.has(name)) return 'database';
    return isForeign(this.table, name) ? 'parent' : 'made up';
  };

  #isWhole({ columns }: ForeignKey): boolean {
    return columns.every((name) => (valueOf(this.drafts[0]!, name) ?? null) !== null);
  }

  /** The keys that will have a value in every column, and lack one so far, in the order in which to fill them. */
  async steps(): Promise<Step[]> {
    const { catalog, table, drafts } = this;
    const willHave = (name: string): boolean =>
      valueOf(drafts[0]!, name) !== null &&
      (this.#sourceOf(name) !== 'database' || !columnOf(table, name).isNullable);
    const isCompleted = (key: ForeignKey): boolean =>
      key.columns.some((name) => this.#sourceOf(name) === 'parent');
    const needs: Need[] = [];
    for (const key of table.foreignKeys.filter((each) => each.columns.every(willHave) && isCompleted(each))) {
      const parent = await catalog.table(key.parent);
      const ancestors = await ancestorsOf(catalog, parent);
      needs.push({ key, parent, ancestors, isOnCycle: ancestors.has(idOf(table)) });
    }
    const differ = (columns: string[]): boolean =>
      new Set(drafts.map((draft) => keyText(columns, givenOf(draft)))).size === drafts.length;
    const exclusive =
      needs.length > 0 ? exclusiveKeys(table, needs, this.#sourceOf, differ) : new Set<ForeignKey>();
    return inOrder(needs, exclusive).map((need) => ({ ...need, isExclusive: exclusive.has(need.key) }));
  }

  /** Brings the parents that were given into the families, for the other parents to agree with. */
  async adoptGiven(): Promise<void> {
    for (const key of this.table.foreignKeys) {
      if (Object.keys(askedOf(key, this.drafts[0]!)).length === 0) continue;
      const strangers = this.drafts.filter((draft) => !relativeFor(key, draft));
      await this.#adopt(key, await this.catalog.table(key.parent), strangers);
    }
  }

  /** An optional column follows its namesake: a new user gets the `tenant_id` that her order has. */
  followNamesakes(): void {
    const { table, drafts } = this;
    for (const key of table.foreignKeys) {
      const isFree =
        key.columns.every((name) => this.#sourceOf(name) === 'database') &&
        idOf(key.parent) !== idOf(table) &&
        !table.checks.some(({ columns }) => columns.includes(key.columns[0]!)) &&
        !table.uniques.some(({ columns }) => columns.every((name) => key.columns.includes(name)));
      for (const draft of isFree ? drafts : []) {
        const relative = draft.family.get(idOf(key.parent));
        if (relative?.via === key.columns.join()) refer(key, draft, relative.row);
      }
    }
  }

  /** `make` makes one parent for each wish. */
  async link(step: Step, make: (wishes: Wish[]) => Promise<Member[]>): Promise<void> {
    const { key, parent, isExclusive, isOnCycle } = step;
    const isOpen = !this.#isWhole(key);
    if (isExclusive && !this.taken.has(key)) this.taken.set(key, new Set());
    const taken = isExclusive && isOpen ? this.taken.get(key)! : undefined;
    // The sender and the receiver of a message are two users.
    const hasTwin = this.table.foreignKeys.some(
      (other) => idOf(other.parent) === idOf(parent) && this.#isWhole(other),
    );
    const lacking = this.drafts.filter((draft) => {
      const row = hasTwin && isOpen && !isOnCycle ? undefined : relativeFor(key, draft);
      if (!row || taken?.has(row)) return true;
      taken?.add(row);
      refer(key, draft, row);
      return false;
    });
    const unknown = await this.#adopt(key, parent, lacking);
    const groups = taken ? unknown.map((draft) => [draft]) : sharing(step, unknown);
    if (groups.length === 0) return;
    const made = await make(
      groups.map(([draft]) => ({ values: askedOf(key, draft!), family: draft!.family })),
    );
    for (const [place, group] of groups.entries()) {
      taken?.add(made[place]!.row);
      for (const draft of group) join(key, draft, made[place]!);
    }
  }

  /** Links the drafts whose values mean a stored parent, and gives the others. */
  async #adopt(key: ForeignKey, parent: Table, drafts: Draft[]): Promise<Draft[]> {
    if (drafts.length === 0 || !identifies(key, parent, Object.keys(askedOf(key, drafts[0]!)))) return drafts;
    const members = await storedMembers(
      this.catalog,
      parent,
      drafts.map((draft) => askedOf(key, draft)),
    );
    for (const [place, member] of members.entries()) if (member) join(key, drafts[place]!, member);
    return drafts.filter((_, place) => !members[place]);
  }
}
