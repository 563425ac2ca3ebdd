import { SpanKind, SpanStatusCode, trace } from '@opentelemetry/api';
import { within } from '../../node/real-time.js';
import { messageOf } from '../../core/errors.js';
import { mask, safeLine } from '../../records/redact.js';
import type { Ended } from '../../internals/outgoing-http.js';

/**
 * One HTTP request that the app sent. Only one that `reply()` has answered has its bodies.
 * @example const { status, requestBody } = t.network.one({ method: 'POST', url: /charges/ });
 */
export interface OutgoingRecord {
  /** The HTTP method, such as `POST`. */
  method: string;
  /** The URL that it was sent to. */
  url: string;
  /** The status of its answer, once it has one. */
  status?: number;
  /** Why it failed, if it got no answer. */
  error?: string;
  /** The body of the request as text, with passwords and tokens masked. */
  requestBody?: string;
  /** The body of the answer as text, with passwords and tokens masked. */
  responseBody?: string;
}

const KEPT_CHARACTERS = 100_000;
/** A body that is a stream may not end before the test does. */
const BODY_MS = 50;

export function lineOf({ method, url, status, error, requestBody, responseBody }: OutgoingRecord): string {
  const bodies = [
    requestBody && `  > ${safeLine(requestBody, 280)}`,
    responseBody && `  < ${safeLine(responseBody, 280)}`,
  ];
  return [`${method} ${url} → ${status ?? error ?? 'no response'}`, ...bodies].filter(Boolean).join('\n');
}

export async function keepBody(
  record: OutgoingRecord,
  side: 'requestBody' | 'responseBody',
  message: Request | Response,
): Promise<void> {
  if (!message.body) return;
  const keep = (text: string): string =>
    (record[side] = text.includes('\ufffd') ? '(binary data)' : mask(text.slice(0, KEPT_CHARACTERS)));
  await within(
    BODY_MS,
    message
      .clone()
      .text()
      .then(keep, () => {}),
  );
}

/** Starts the span of a request. Returns the function that ends it, and completes the record. */
export function traced(record: OutgoingRecord): Ended {
  const { method, url } = record;
  const { host, hostname } = new URL(url);
  const attributes = { 'http.request.method': method, 'url.full': url, 'server.address': hostname };
  const span = trace
    .getTracer('nest-testbed/network')
    .startSpan(`${method} ${host}`, { kind: SpanKind.CLIENT, attributes });
  return ({ status, error }) => {
    if (status) span.setAttribute('http.response.status_code', (record.status = status));
    if (error) record.error = messageOf(error).split('\n')[0];
    if (error || status! >= 400) span.setStatus({ code: SpanStatusCode.ERROR, message: record.error });
    span.end();
  };
}
