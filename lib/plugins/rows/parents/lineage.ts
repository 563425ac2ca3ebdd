import type { Catalog } from '../catalog/catalog.js';
import { columnOf, idOf, type ForeignKey, type Table } from '../catalog/table.js';

export const isMandatory = (table: Table, key: ForeignKey): boolean =>
  key.columns.every((name) => !columnOf(table, name).isNullable);

/** The tables that a row of this one cannot be without, by their ids. A table on a cycle is among its own. */
export async function ancestorsOf(catalog: Catalog, table: Table): Promise<Map<string, Table>> {
  const ancestors = new Map<string, Table>();
  const waiting = [table];
  for (const child of waiting) {
    for (const key of child.foreignKeys.filter((each) => isMandatory(child, each))) {
      if (ancestors.has(idOf(key.parent))) continue;
      const parent = await catalog.table(key.parent);
      ancestors.set(idOf(parent), parent);
      waiting.push(parent);
    }
  }
  return ancestors;
}

/** A foreign key that needs a parent. */
export interface Need {
  key: ForeignKey;
  parent: Table;
  ancestors: Map<string, Table>;
  /** The parent cannot be without a row of the child's table. */
  isOnCycle: boolean;
}

const MANY_VALUES = ['text', 'uuid', 'integer', 'decimal', 'date', 'timestamp', 'binary', 'other'];

/** Where the value of a column comes from. */
export type Source = 'given' | 'made up' | 'parent' | 'database';

/**
 * The keys whose parent cannot serve two rows, since nothing else in some unique key tells the rows apart.
 * `differ` says whether the given values of these columns do.
 */
export function exclusiveKeys(
  table: Table,
  needs: Need[],
  sourceOf: (column: string) => Source,
  differ: (columns: string[]) => boolean,
): Set<ForeignKey> {
  const isListed = (name: string): boolean =>
    table.checks.some(
      ({ columns, sql }) => columns.includes(name) && /\b(IN|ANY|BETWEEN)\b|<=? ?\(?\d/i.test(sql),
    );
  const tellsApart = (name: string): boolean => {
    const { type, isSerial, defaultSql } = columnOf(table, name);
    if (sourceOf(name) === 'made up') return MANY_VALUES.includes(type.kind) && !isListed(name);
    if (sourceOf(name) !== 'database') return false;
    // Without a default it is NULL, which equals nothing.
    return isSerial || defaultSql === undefined || /uuid|rand/i.test(defaultSql);
  };
  const exclusive = new Set<ForeignKey>();
  for (const { columns } of table.uniques.toSorted((a, b) => a.columns.length - b.columns.length)) {
    const given = columns.filter((name) => sourceOf(name) === 'given');
    if (columns.some(tellsApart) || (given.length > 0 && differ(given))) continue;
    const inside = needs.filter(({ key }) =>
      key.columns.some((name) => columns.includes(name) && sourceOf(name) === 'parent'),
    );
    const wholly = inside.filter(({ key }) => key.columns.every((name) => columns.includes(name)));
    const able = wholly.length > 0 ? wholly : inside;
    if (able.length === 0 || able.some(({ key }) => exclusive.has(key))) continue;
    // The parent with the most ancestors can be new while those stay the same.
    exclusive.add(able.toSorted((a, b) => a.ancestors.size - b.ancestors.size).at(-1)!.key);
  }
  return exclusive;
}

/** Parents that differ from row to row come first, so that the others can follow them. Cycles close last. */
export function inOrder(needs: Need[], exclusive: Set<ForeignKey>): Need[] {
  const rank = ({ key, isOnCycle }: Need): number => (isOnCycle ? 2 : exclusive.has(key) ? 0 : 1);
  // A key that holds the columns of another one settles both.
  const isCovered = ({ key }: Need): number =>
    Number(
      needs.some(
        (other) =>
          other.key.columns.length > key.columns.length &&
          key.columns.every((name) => other.key.columns.includes(name)),
      ),
    );
  return needs.toSorted(
    (a, b) => rank(a) - rank(b) || isCovered(a) - isCovered(b) || a.ancestors.size - b.ancestors.size,
  );
}
