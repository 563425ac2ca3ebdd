import { SpanStatusCode } from '@opentelemetry/api';
import type { ReadableSpan } from '../core/readable-span.js';
import { safeLine } from '../core/redact.js';
import { shortSql } from '../telemetry/queries.js';
import { asTree, toMs } from '../telemetry/span-tree.js';
import type { Colors } from './colors.js';

const WIDTH = 16;

/** A line for each span: its place in its root's time, its duration, and its name or SQL. */
export function waterfall(spans: ReadableSpan[], { cyan, dim, red }: Colors): string[] {
  let start = 0;
  let length = 1;
  return asTree(spans).map(({ span, depth }) => {
    const took = toMs(span.duration);
    if (depth === 0) [start, length] = [toMs(span.startTime), took || 1];
    const cell = (ms: number): number => Math.round((ms / length) * WIDTH);
    const from = Math.min(Math.max(cell(toMs(span.startTime) - start), 0), WIDTH - 1);
    const size = Math.min(Math.max(cell(took), 1), WIDTH - from);
    const failed = span.status.code === SpanStatusCode.ERROR;
    const bar =
      dim('·'.repeat(from)) + (failed ? red : cyan)('█'.repeat(size)) + dim('·'.repeat(WIDTH - from - size));
    const sql = span.attributes['db.query.text'];
    const label = typeof sql === 'string' ? dim(safeLine(shortSql(sql), 110)) : safeLine(span.name, 110);
    const error = failed ? red(` ✗ ${safeLine(span.status.message ?? '', 120)}`.trimEnd()) : '';
    return `${bar} ${took.toFixed(1).padStart(6)} ms  ${'  '.repeat(Math.min(depth, 10))}${label}${error}`;
  });
}
