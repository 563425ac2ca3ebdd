import type {
  Attributes,
  AttributeValue,
  HrTime,
  Link,
  SpanContext,
  SpanKind,
  SpanStatus,
} from '@opentelemetry/api';

interface Resource {
  readonly attributes: Attributes;
  readonly schemaUrl?: string;
  merge(other: Resource | null): Resource;
  getRawAttributes(): Array<[string, AttributeValue | undefined | Promise<AttributeValue | undefined>]>;
}

/**
 * A span that has ended. It fits the SDK's type of that name, and needs no SDK to be installed.
 * @example expect(t.spans.one('order.place').attributes['order.sku']).toBe('tea');
 */
export interface ReadableSpan {
  /** The name of the operation, such as `order.place`. */
  readonly name: string;
  /** Whether it is the work of a server, a client, a producer or a consumer, or is internal. */
  readonly kind: SpanKind;
  /** Gives its own id and that of its trace. */
  readonly spanContext: () => SpanContext;
  /** The ids of its parent, if it has one. */
  readonly parentSpanContext?: SpanContext;
  /** When it began, as seconds and nanoseconds since 1970. */
  readonly startTime: HrTime;
  /** When it ended, as seconds and nanoseconds since 1970. */
  readonly endTime: HrTime;
  /** How long it took, as seconds and nanoseconds. */
  readonly duration: HrTime;
  /** Whether it has ended. */
  readonly ended: boolean;
  /** Its status code, with the message of an error. */
  readonly status: SpanStatus;
  /** Its attributes, by name. */
  readonly attributes: Attributes;
  /** The other spans that it refers to. */
  readonly links: Link[];
  /** What happened during it, recorded exceptions included. */
  readonly events: Array<{
    time: HrTime;
    name: string;
    attributes?: Attributes;
    droppedAttributesCount?: number;
  }>;
  /** The service that made it. */
  readonly resource: Resource;
  /** The tracer that made it. */
  readonly instrumentationScope: {
    readonly name: string;
    readonly version?: string;
    readonly schemaUrl?: string;
  };
  /** How many attributes were over the SDK's limit. */
  readonly droppedAttributesCount: number;
  /** How many events were over the SDK's limit. */
  readonly droppedEventsCount: number;
  /** How many links were over the SDK's limit. */
  readonly droppedLinksCount: number;
}
