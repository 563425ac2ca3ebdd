import { SpanKind, SpanStatusCode } from '@opentelemetry/api';
import { TestbedError } from '../core/errors.js';
import { differences, show } from '../records/partial-match.js';
import type { ReadableSpan } from '../core/readable-span.js';
import { Records, type Selector } from '../records/selectable-records.js';
import { exporterOver } from './exporter.js';
import { ancestorsOf, asTree, toMs } from './span-tree.js';

// prettier-ignore
/** @ts-ignore Without that package, it is `any`. */
type SdkExporter = import('@opentelemetry/sdk-trace-base').InMemorySpanExporter;
type SpanExporter = 0 extends 1 & SdkExporter
  ? { getFinishedSpans(): ReadableSpan[]; reset(): void }
  : SdkExporter;

type Text = string | RegExp;

/**
 * The fields to select a span by.
 * @example t.spans.one({ name: 'order.place', attributes: { 'order.sku': 'tea' } });
 */
export interface SpanFields {
  /**
   * The span's whole name, or a RegExp for it.
   * @example t.spans.filter({ name: /^order\./ });
   */
  name?: Text;
  /**
   * The name of the tracer.
   * @example t.spans.filter({ source: 'shop' });
   */
  source?: Text;
  /**
   * The span's kind, as a word or a `SpanKind`.
   * @example t.spans.one({ kind: 'server' });
   */
  kind?: SpanKind | 'internal' | 'server' | 'client' | 'producer' | 'consumer';
  /**
   * The span's status, as a word, a `SpanStatusCode`, or a code and a message.
   * @example t.spans.one({ name: 'order.place', status: 'error' });
   */
  status?: SpanStatusCode | 'unset' | 'ok' | 'error' | { code?: SpanStatusCode; message?: Text };
  /**
   * Attributes that the span has, among others.
   * @example t.spans.one({ attributes: { 'order.sku': 'tea' } });
   */
  attributes?: Record<string, unknown>;
  /**
   * Events that the span has, among others.
   * @example t.spans.filter({ events: ['exception'] });
   */
  events?: Array<Text | { name?: Text; attributes?: Record<string, unknown> }>;
  /**
   * Selects the span right above it.
   * @example t.spans.one({ name: 'INSERT orders', parent: 'order.place' });
   */
  parent?: SpanSelector;
  /**
   * Selects a span anywhere above it.
   * @example t.spans.one({ name: 'INSERT orders', ancestor: 'POST /api/orders' });
   */
  ancestor?: SpanSelector;
  /**
   * The longest that the span may have taken, in milliseconds.
   * @example expect(t.spans).toHaveSpan({ name: 'order.place', maxDurationMs: 500 });
   */
  maxDurationMs?: number;
}

/**
 * Selects spans, where a string is the whole name.
 * @example t.spans.one('order.place');
 */
export type SpanSelector = Selector<ReadableSpan, SpanFields>;

const word = (names: Record<number, string>, value: number | string): string =>
  (typeof value === 'number' ? String(names[value]) : value).toLowerCase();

/**
 * The spans that the running test has caused and that have ended.
 * @example expect(t.spans).toHaveSpan('order.place');
 */
export class Spans extends Records<ReadableSpan, SpanFields> {
  protected readonly noun = 'span';
  #exporter: object | undefined;

  /**
   * The SDK's `InMemorySpanExporter`, whose finished spans are this test's.
   * @example const spans = t.spans.exporter.getFinishedSpans();
   */
  get exporter(): SpanExporter {
    return (this.#exporter ??= exporterOver(this)) as SpanExporter;
  }

  /**
   * Gives the spans' names as an indented tree, with no ids and no times, so that it suits a snapshot.
   * @example expect(t.spans.tree()).toMatchSnapshot();
   */
  tree(): string {
    return asTree(this.all())
      .map(({ span, depth }) => {
        return '  '.repeat(depth) + span.name + (span.status.code === SpanStatusCode.ERROR ? ' [error]' : '');
      })
      .join('\n');
  }

  protected nameOf(span: ReadableSpan): string {
    return span.name;
  }

  protected override hasName(span: ReadableSpan, name: string): boolean {
    return span.name === name;
  }

  protected line(span: ReadableSpan): string {
    return `${span.name} (${span.instrumentationScope.name})`;
  }

  protected override differences(span: ReadableSpan, fields: SpanFields): string[] {
    const {
      source,
      kind,
      status,
      events = [],
      parent,
      ancestor,
      maxDurationMs = Infinity,
      ...plain
    } = fields;
    const unknown = Object.keys(plain).find((key) => !(key in span));
    if (unknown) throw new TestbedError(`a span has no field "${unknown}". Attributes go in \`attributes\`.`);
    const misses = differences(span, plain);
    if (source !== undefined) misses.push(...differences(span.instrumentationScope.name, source, 'source'));
    if (kind !== undefined)
      misses.push(...differences(word(SpanKind, span.kind), word(SpanKind, kind), 'kind'));
    if (typeof status === 'object') misses.push(...differences(span.status, status, 'status'));
    else if (status !== undefined) {
      misses.push(
        ...differences(word(SpanStatusCode, span.status.code), word(SpanStatusCode, status), 'status'),
      );
    }
    for (const event of events) {
      const wanted = typeof event === 'string' || 'source' in event ? { name: event } : event;
      if (span.events.some((each) => differences(each, wanted).length === 0)) continue;
      misses.push(
        `its events are ${show(span.events.map((each) => each.name))}, none of them ${show(event)}`,
      );
    }
    const above = ancestorsOf(span);
    const names = show(above.map((each) => each.name));
    const matches = (selector: SpanSelector) => (each: ReadableSpan) =>
      this.misses(each, selector).length === 0;
    if (parent && !above.slice(0, 1).some(matches(parent))) {
      misses.push(`its parent is ${show(above[0]?.name)}, not ${show(parent)}`);
    }
    if (ancestor && !above.some(matches(ancestor)))
      misses.push(`its ancestors are ${names}, none ${show(ancestor)}`);
    const took = toMs(span.duration);
    if (took > maxDurationMs) misses.push(`it took ${took.toFixed(1)} ms, more than ${maxDurationMs}`);
    return misses;
  }
}
