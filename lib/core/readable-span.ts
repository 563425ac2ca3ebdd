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

/** A span that has ended. It fits the SDK's type of that name, and needs no SDK to be installed. */
export interface ReadableSpan {
  readonly name: string;
  readonly kind: SpanKind;
  readonly spanContext: () => SpanContext;
  readonly parentSpanContext?: SpanContext;
  readonly startTime: HrTime;
  readonly endTime: HrTime;
  readonly duration: HrTime;
  readonly ended: boolean;
  readonly status: SpanStatus;
  readonly attributes: Attributes;
  readonly links: Link[];
  readonly events: Array<{
    time: HrTime;
    name: string;
    attributes?: Attributes;
    droppedAttributesCount?: number;
  }>;
  readonly resource: Resource;
  readonly instrumentationScope: {
    readonly name: string;
    readonly version?: string;
    readonly schemaUrl?: string;
  };
  readonly droppedAttributesCount: number;
  readonly droppedEventsCount: number;
  readonly droppedLinksCount: number;
}
