import { context, propagation, ROOT_CONTEXT, SpanKind, SpanStatusCode, trace } from '@opentelemetry/api';
import { now, thisMoment, type Moment } from '../node/real-time.js';
import { codeOf, isError, messageOf } from '../core/errors.js';
import { graphqlOperationOf } from '../records/graphql-operation.js';
import { recordsByError, type Exchange, type QueryRecord } from '../core/records.js';
import type { TestScope } from '../core/test-scope.js';
import { SUPPRESS_KEY } from '../core/untraced.js';
import { LazyContext, LazySpan } from './lazy-span.js';
import { arriving, captures, provider } from './tracing.js';

const HTTP_SOURCE = 'nest-testbed/http';
const SQL_SOURCE = 'nest-testbed/sql';

const httpTracer = provider.getTracer(HTTP_SOURCE);
const sqlTracer = provider.getTracer(SQL_SOURCE);

/** Serves a request inside a server span, which is named once the route is known. */
export function traceRequest(
  scope: TestScope,
  exchange: Exchange,
  serve: () => void,
  onFinish: (end: () => void) => void,
): void {
  // Without our server span, the app's own is not a double.
  if (!captures(scope, HTTP_SOURCE)) return serve();
  const { method, url, scheme, requestHeaders } = exchange;
  const parent = propagation.extract(ROOT_CONTEXT, requestHeaders);
  const lazy = new LazySpan(scope, (startTime) => {
    const [path, query] = url.split(/\?(.*)/);
    const attributes = {
      'http.request.method': method,
      'url.path': path,
      'url.query': query,
      'url.scheme': scheme,
    };
    return httpTracer.startSpan(method, { kind: SpanKind.SERVER, attributes, startTime }, parent);
  });
  onFinish(() => {
    const { route, status, exception } = exchange;
    const failed = !!status && status >= 500;
    // At once, as the event of an exception gets the time at which it is recorded.
    if (failed && isError(exception)) lazy.span.recordException(exception);
    lazy.end((span) => {
      if (route) span.updateName(`${method} ${route}`).setAttribute('http.route', route);
      const operation = graphqlOperationOf(exchange);
      if (operation) span.setAttribute('graphql.operation', operation);
      if (status) span.setAttribute('http.response.status_code', status);
      if (failed) span.setStatus({ code: SpanStatusCode.ERROR }).setAttribute('error.type', String(status));
    });
  });
  arriving.request = lazy;
  try {
    context.with(new LazyContext(() => trace.setSpan(parent, lazy.span)), serve);
  } finally {
    arriving.request = undefined;
  }
}

const OPERATION = /^[\s(]*(\w+(?: TRANSACTION\b)?)/i;
const TABLE = /\b(?:FROM|INTO|UPDATE)\s+((?:(?:"[^"]+"|`[^`]+`|\w+)\.?)+)/i;

function querySpan(scope: TestScope, system: string, sql: string, startedAt: Moment): LazySpan | undefined {
  const parent = context.active();
  if (parent.getValue(SUPPRESS_KEY) || !captures(scope, SQL_SOURCE)) return undefined;
  return new LazySpan(
    scope,
    (startTime) => {
      const operation = OPERATION.exec(sql)?.[1]?.toUpperCase() ?? system;
      const table = TABLE.exec(sql)?.[1]?.replace(/["`]/g, '');
      const attributes = {
        'db.system.name': system,
        'db.query.text': sql,
        'db.operation.name': operation,
        'db.collection.name': table,
      };
      const name = table ? `${operation} ${table}` : operation;
      return sqlTracer.startSpan(name, { kind: SpanKind.CLIENT, attributes, startTime }, parent);
    },
    startedAt,
  );
}

/** Notes that a query starts. What it returns is called at the end, and records the query and its client span. */
export function traceQuery(
  scope: TestScope,
  system: string,
  sql: string,
  parameters: unknown[],
  startedAt = thisMoment(),
): (error?: unknown) => void {
  const lazy = querySpan(scope, system, sql, startedAt);
  return (error) => {
    const record: QueryRecord = { sql, parameters, durationMs: now() - startedAt.monotonicMs };
    if (error !== undefined) {
      record.error = error as Error;
      if (isError(error)) recordsByError.set(error, record);
      lazy?.span
        .setStatus({ code: SpanStatusCode.ERROR, message: messageOf(error) })
        .setAttribute('error.type', String(codeOf(error) ?? record.error?.name));
    }
    lazy?.end();
    scope.queries.add(record);
  };
}
