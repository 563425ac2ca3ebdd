/** Something that a test has done more often than this is shown once, with its count. */
const MOST_SHOWN = 3;

export interface Folded<T> {
  item: T;
  times: number;
}

/** The items in their order, with the last of many that have the same key standing for them all. */
export function folded<T>(items: readonly T[], keyOf: (item: T) => string): Array<Folded<T>> {
  const keys = items.map(keyOf);
  const groups = new Map<string, { times: number; last: number }>();
  for (const [last, key] of keys.entries())
    groups.set(key, { times: (groups.get(key)?.times ?? 0) + 1, last });
  return items.flatMap((item, at) => {
    const { times, last } = groups.get(keys[at]!)!;
    return times <= MOST_SHOWN ? { item, times: 1 } : at === last ? { item, times } : [];
  });
}

export const timesOf = ({ times }: { times: number }): string => (times > 1 ? ` (${times} times)` : '');
