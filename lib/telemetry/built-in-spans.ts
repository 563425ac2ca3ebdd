import { context, propagation, ROOT_CONTEXT, SpanKind, SpanStatusCode, trace } from '@opentelemetry/api';
import { now } from '../core/clock.js';
import { codeOf, isError, messageOf } from '../core/errors.js';
import type { Exchange, QueryRecord } from '../core/records.js';
import type { TestScope } from '../core/test-scope.js';
import { arriving, provider, startFor } from './tracing.js';

export const HTTP_SOURCE = 'nest-testbed/http';
const SQL_SOURCE = 'nest-testbed/sql';

const httpTracer = provider.getTracer(HTTP_SOURCE);
const sqlTracer = provider.getTracer(SQL_SOURCE);

/** Serves a request inside a server span, which is named once the route is known. */
export function traceRequest(
  exchange: Exchange,
  serve: () => void,
  onFinish: (end: () => void) => void,
): void {
  const { method, url, scheme, requestHeaders } = exchange;
  const [path, query] = url.split(/\?(.*)/);
  const parent = propagation.extract(ROOT_CONTEXT, requestHeaders);
  const attributes = {
    'http.request.method': method,
    'url.path': path,
    'url.query': query,
    'url.scheme': scheme,
  };
  const span = httpTracer.startSpan(method, { kind: SpanKind.SERVER, attributes }, parent);
  onFinish(() => {
    const { route, status, exception } = exchange;
    if (route) span.updateName(`${method} ${route}`).setAttribute('http.route', route);
    if (status) span.setAttribute('http.response.status_code', status);
    if (status && status >= 500) {
      span.setStatus({ code: SpanStatusCode.ERROR }).setAttribute('error.type', String(status));
      if (isError(exception)) span.recordException(exception);
    }
    span.end();
  });
  arriving.span = span;
  try {
    context.with(trace.setSpan(parent, span), serve);
  } finally {
    arriving.span = undefined;
  }
}

const OPERATION = /^[\s(]*(\w+(?: TRANSACTION\b)?)/i;
const TABLE = /\b(?:FROM|INTO|UPDATE)\s+((?:(?:"[^"]+"|`[^`]+`|\w+)\.?)+)/i;

/** Runs a query inside a client span, and records it. */
export async function traceQuery<T>(
  scope: TestScope,
  system: string,
  sql: string,
  parameters: unknown[],
  run: () => Promise<T>,
): Promise<T> {
  const operation = OPERATION.exec(sql)?.[1]?.toUpperCase() ?? system;
  const table = TABLE.exec(sql)?.[1]?.replace(/["`]/g, '');
  const attributes = {
    'db.system.name': system,
    'db.query.text': sql,
    'db.operation.name': operation,
    'db.collection.name': table,
  };
  const name = table ? `${operation} ${table}` : operation;
  const span = startFor(scope, () => sqlTracer.startSpan(name, { kind: SpanKind.CLIENT, attributes }));
  const record: QueryRecord = { sql, parameters, durationMs: 0 };
  const startedAt = now();
  try {
    return await run();
  } catch (error) {
    record.error = error as Error;
    span.setStatus({ code: SpanStatusCode.ERROR, message: messageOf(error) });
    span.setAttribute('error.type', String(codeOf(error) ?? record.error.name));
    throw error;
  } finally {
    record.durationMs = now() - startedAt;
    span.end();
    scope.queries.add(record);
  }
}
