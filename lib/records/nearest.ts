import { TestbedError } from '../core/errors.js';

/** How many single-character edits turn one text into the other, ignoring case. */
export function editDistance(from: string, to: string): number {
  const a = from.slice(0, 200).toLowerCase();
  const b = to.slice(0, 200).toLowerCase();
  let row = Array.from({ length: b.length + 1 }, (_, j) => j);
  for (let i = 0; i < a.length; i++) {
    const next = [i + 1];
    for (let j = 0; j < b.length; j++) {
      next.push(Math.min(next[j]! + 1, row[j + 1]! + 1, row[j]! + (a[i] === b[j] ? 0 : 1)));
    }
    row = next;
  }
  return row[b.length]!;
}

/** Up to `count` items with the lowest scores, best first. */
export function lowest<T>(items: Iterable<T>, score: (item: T) => number, count: number): T[] {
  return Array.from(items, (item) => ({ item, score: score(item) }))
    .toSorted((a, b) => a.score - b.score)
    .slice(0, count)
    .map(({ item }) => item);
}

/** A sentence that offers the names most like `wanted`. `candidates` maps each name to where it is, or to ''. */
export function didYouMean(wanted: string, candidates: Map<string, string>): string {
  const distance = (name: string): number => editDistance(wanted, name);
  const close = lowest(candidates.keys(), distance, 3).filter(
    (name) => distance(name) <= Math.max(wanted.length, name.length) / 2,
  );
  if (close.length === 0) return '';
  const shown = close.map((name) => `"${name}"${candidates.get(name) ? ` (${candidates.get(name)})` : ''}`);
  return `Did you mean ${shown.join(' or ')}? `;
}

/** `known` maps each key to what it is. */
export function noSuchKey(owner: string, key: string, known: Map<string, string>): TestbedError {
  const all = [...known.keys()].slice(0, 40).join(', ');
  return new TestbedError(`${owner} has no "${key}". ${didYouMean(key, known)}It has: ${all}.`);
}
