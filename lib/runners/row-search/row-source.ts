import type { Row } from '../../tables/sql-database.js';

/** The rows of one table or entity, as `toHaveRow` looks at them. */
export interface RowSource {
  name: string;
  /** The rows that have these fields. It may stop at `limit`. Throws for a key that no row can have. */
  matching(fields: Row, limit?: number): Promise<object[]>;
  /** Some rows, in a form that `fields` can be compared with. */
  sample(fields: Row, limit: number): Promise<object[]>;
}

/** Splits fields into those for which `isFirst` holds, and the others. */
export function split(fields: Row, isFirst: (key: string, value: unknown) => boolean): [Row, Row] {
  const part = (wanted: boolean): Row =>
    Object.fromEntries(Object.entries(fields).filter(([key, value]) => isFirst(key, value) === wanted));
  return [part(true), part(false)];
}
