import { context, SpanStatusCode, trace, type Span } from '@opentelemetry/api';
import { origin } from '../core/origin.js';
import { divertSentry } from '../internals/sentry.js';
import { provider } from './tracing.js';

/** The spans that the library makes itself. */
const DOUBLED = /^auto\.(http\.(.*\.)?(server|http)|db)\b/;

/** By Sentry's id. */
const open = new Map<string, Span>();

/** Sentry 11 traces without OpenTelemetry. Each of its spans gets a twin among ours. */
export function captureSentry(): void {
  divertSentry(({ name, span_id: id, parent_span_id: parentId, attributes }) => {
    const isDoubled = attributes['sentry.op'] === 'http.server' || DOUBLED.test(attributes['sentry.origin']);
    if (isDoubled || origin.getStore()?.internal) return undefined;
    const parent = open.get(parentId ?? '');
    const twin = provider
      .getTracer('sentry')
      .startSpan(name, {}, parent ? trace.setSpan(context.active(), parent) : context.active());
    open.set(id, twin);
    return (ended) => {
      open.delete(id);
      if (ended.status === 'error') twin.setStatus({ code: SpanStatusCode.ERROR });
      twin.updateName(ended.name).setAttributes(ended.attributes).end();
    };
  });
}
