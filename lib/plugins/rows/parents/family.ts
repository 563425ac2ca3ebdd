import type { Row } from '../../../tables/sql-database.js';
import type { Catalog } from '../catalog/catalog.js';
import { idOf, isForeign, type ForeignKey, type Table } from '../catalog/table.js';
import type { Family, Relative } from '../draft.js';
import { rowsByKey } from '../sql/select.js';
import { isMandatory } from './lineage.js';

export const NO_FAMILY: Family = new Map();

/** A row, with the relatives that it has. */
export interface Member {
  row: Row;
  family: Family;
}

/** So that ten thousand rows with the same relatives have one family. */
const joined = new WeakMap<Member, Map<Family, Family>>();

/** The family with a parent and that parent's relatives. Those that it has already stay. */
export function withParent(family: Family, key: ForeignKey, parent: Member): Family {
  if (!joined.has(parent)) joined.set(parent, new Map());
  const known = joined.get(parent)!;
  if (!known.has(family)) {
    const relative: Relative = { row: parent.row, via: key.columns.join() };
    known.set(family, new Map([...parent.family, [idOf(key.parent), relative], ...family]));
  }
  return known.get(family)!;
}

/** The values that a key asks of its parent, as far as `valueOf` knows them. */
export function askedBy(key: ForeignKey, valueOf: (column: string) => unknown): Row {
  const asked: Row = {};
  for (const [place, name] of key.columns.entries()) {
    const value = valueOf(name);
    if (value !== undefined && value !== null) asked[key.parentColumns[place]!] = value;
  }
  return asked;
}

/** Whether these columns mean one row of the parent, rather than say something about it, such as its tenant. */
export function identifies(key: ForeignKey, parent: Table, asked: string[]): boolean {
  // In (tenant_id, user_id) → (tenant_id, id), only the parent's own id has another name in the child.
  const renamed = key.parentColumns.filter(
    (name, place) => name !== key.columns[place] && !isForeign(parent, name),
  );
  return (
    asked.length === key.columns.length ||
    parent.uniques.some(
      ({ columns }) => columns.length > 0 && columns.every((name) => asked.includes(name)),
    ) ||
    (renamed.length === 1 && asked.includes(renamed[0]!))
  );
}

/** Stored rows, each with its ancestors in the database. Of two in one table, the nearer counts. */
export async function withAncestors(catalog: Catalog, table: Table, rows: Row[]): Promise<Member[]> {
  const families = rows.map(() => new Map<string, Relative>());
  const waiting: Array<[Table, Array<Row | undefined>]> = [[table, rows]];
  for (const [child, children] of waiting) {
    const keys = child.foreignKeys
      .filter(({ parent }) => idOf(parent) !== idOf(table))
      .toSorted((a, b) => Number(isMandatory(child, b)) - Number(isMandatory(child, a)));
    for (const key of keys) {
      const places = [...children.keys()].filter(
        (place) =>
          !families[place]!.has(idOf(key.parent)) &&
          key.columns.every((name) => (children[place]?.[name] ?? null) !== null),
      );
      if (places.length === 0) continue;
      const parent = await catalog.table(key.parent);
      const asked = places.map((place) => askedBy(key, (name) => children[place]![name]));
      const found = await rowsByKey(parent, key.parentColumns, asked);
      const parents: Array<Row | undefined> = rows.map(() => undefined);
      for (const [n, place] of places.entries()) {
        const row = (parents[place] = found[n]);
        if (row) families[place]!.set(idOf(parent), { row, via: key.columns.join() });
      }
      waiting.push([parent, parents]);
    }
  }
  return rows.map((row, place) => ({ row, family: families[place]! }));
}

/** The stored parents that have these values. One row gives one member, however often it is asked for. */
export async function storedMembers(
  catalog: Catalog,
  parent: Table,
  asked: Row[],
): Promise<Array<Member | undefined>> {
  const found = await rowsByKey(parent, Object.keys(asked[0]!), asked);
  const rows = [...new Set(found)].filter((row) => row !== undefined);
  const members = new Map((await withAncestors(catalog, parent, rows)).map((member) => [member.row, member]));
  return found.map((row) => row && members.get(row));
}
