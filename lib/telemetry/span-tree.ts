import type { ReadableSpan } from '../core/readable-span.js';

/** Noted at a span's start, so that a parent is known even while it has not ended. */
export const lineage = new WeakMap<object, { parent: ReadableSpan | undefined; order: number }>();

let started = 0;

/** The place of a span that starts now, among all. */
export const nextInOrder = (): number => ++started;

export const toMs = ([seconds, nanos]: [number, number]): number => seconds * 1000 + nanos / 1e6;

export function ancestorsOf(span: ReadableSpan): ReadableSpan[] {
  const parent = lineage.get(span)?.parent;
  return parent ? [parent, ...ancestorsOf(parent)] : [];
}

/** Spans in the order of a tree: each under its nearest ancestor in the list, siblings as they started. */
export function asTree(spans: ReadableSpan[]): Array<{ span: ReadableSpan; depth: number }> {
  const listed = new Set(spans);
  const children = new Map<ReadableSpan | undefined, ReadableSpan[]>();
  const order = (span: ReadableSpan): number => lineage.get(span)?.order ?? 0;
  for (const span of spans.toSorted((a, b) => order(a) - order(b))) {
    const parent = ancestorsOf(span).find((ancestor) => listed.has(ancestor));
    if (!children.has(parent)) children.set(parent, []);
    children.get(parent)!.push(span);
  }
  const below = (parent: ReadableSpan | undefined, depth: number): ReturnType<typeof asTree> =>
    (children.get(parent) ?? []).flatMap((span) => [{ span, depth }, ...below(span, depth + 1)]);
  return below(undefined, 0);
}
