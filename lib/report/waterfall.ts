import { SpanStatusCode } from '@opentelemetry/api';
import type { ReadableSpan } from '../core/readable-span.js';
import { safeLine } from '../records/redact.js';
import { shortSql } from '../telemetry/queries.js';
import { asTree, toMs } from '../telemetry/span-tree.js';
import type { Colors } from './colors.js';
import { folded, timesOf, type Folded } from './repeats.js';

const WIDTH = 16;

interface Branch {
  span: ReadableSpan;
  below: Branch[];
}

type ShownSpan = Folded<ReadableSpan> & { depth: number };

function labelOf({ name, attributes }: ReadableSpan): string {
  const { 'db.query.text': sql, 'graphql.operation': operation } = attributes;
  return typeof sql === 'string' ? shortSql(sql) : operation ? `${name} (${String(operation)})` : name;
}

const shapeOf = ({ span, below }: Branch): string =>
  `${labelOf(span)} ${span.status.code} [${below.map(shapeOf).join()}]`;

/** The spans in the order of their tree, with the branches that repeat under one parent folded. */
export function foldedSpans(spans: ReadableSpan[]): ShownSpan[] {
  const levels: Branch[][] = [[]];
  for (const { span, depth } of asTree(spans)) levels[depth]!.push({ span, below: (levels[depth + 1] = []) });
  const flatten = (branches: Branch[], depth: number): ShownSpan[] =>
    folded(branches, shapeOf).flatMap(({ item, times }) => [
      { item: item.span, times, depth },
      ...flatten(item.below, depth + 1),
    ]);
  return flatten(levels[0]!, 0);
}

/** A line for each span: its place in its root's time, its duration, and its name or SQL. */
export function waterfall(spans: ShownSpan[], { cyan, dim, red }: Colors): string[] {
  let start = 0;
  let length = 1;
  return spans.map(({ item: span, depth, times }, at) => {
    const took = toMs(span.duration);
    if (depth === 0 || at === 0) [start, length] = [toMs(span.startTime), took || 1];
    const cell = (ms: number): number => Math.round((ms / length) * WIDTH);
    const from = Math.min(Math.max(cell(toMs(span.startTime) - start), 0), WIDTH - 1);
    const size = Math.min(Math.max(cell(took), 1), WIDTH - from);
    const failed = span.status.code === SpanStatusCode.ERROR;
    const bar =
      dim('·'.repeat(from)) + (failed ? red : cyan)('█'.repeat(size)) + dim('·'.repeat(WIDTH - from - size));
    const paint = 'db.query.text' in span.attributes ? dim : String;
    const label = paint(safeLine(labelOf(span), 110)) + timesOf({ times });
    const error = failed ? red(` ✗ ${safeLine(span.status.message ?? '', 120)}`.trimEnd()) : '';
    return `${bar} ${took.toFixed(1).padStart(6)} ms  ${'  '.repeat(Math.min(depth, 10))}${label}${error}`;
  });
}
