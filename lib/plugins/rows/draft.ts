import type { Row } from '../../tables/sql-database.js';
import type { Table } from './catalog/table.js';
import { applied, type Recipes } from './values/pass-checks.js';

/** A row that a new row is, or will be, related to. */
export interface Relative {
  row: Row;
  /** The columns by which it was first referred to. */
  via: string;
}

/** At most one row of each table, so that all that need a row of that table get the same. */
export type Family = ReadonlyMap<string, Relative>;

/** A row that is asked for. */
export interface Wish {
  values: Row;
  family: Family;
}

/** A row on its way to the database. */
export interface Draft extends Wish {
  /** The counter that its values are made from. */
  n: number;
  defaults: Row;
  /** The keys of its parents, and its own where that is needed early. */
  links: Row;
  recipes: Recipes;
}

/** What the steps of one call share. */
export interface Supplies {
  /** Takes `count` numbers that no row of the table is likely to have, and gives the first. */
  numbers(table: Table, count: number): Promise<number>;
  defaults(table: Table, n: number): Row;
}

export const givenOf = ({ defaults, values }: Draft): Row => ({ ...defaults, ...values });

export const settledOf = ({ defaults, values, links }: Draft): Row =>
  Object.assign({}, defaults, values, links);

export const rowOf = (draft: Draft): Row => applied(draft.recipes, draft.n, settledOf(draft));

/** The value that is settled for a column, without the cost of a whole row. */
export function valueOf({ links, values, defaults }: Draft, name: string): unknown {
  if (Object.hasOwn(links, name)) return links[name];
  if (Object.hasOwn(values, name)) return values[name];
  return Object.hasOwn(defaults, name) ? defaults[name] : undefined;
}

export function groupsOf<T, Key>(items: T[], keyOf: (item: T) => Key): T[][] {
  const groups = new Map<Key, T[]>();
  for (const item of items) {
    const key = keyOf(item);
    if (groups.has(key)) groups.get(key)!.push(item);
    else groups.set(key, [item]);
  }
  return [...groups.values()];
}
