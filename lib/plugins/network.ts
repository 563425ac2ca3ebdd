import { SpanKind, SpanStatusCode, trace } from '@opentelemetry/api';
import { messageOf } from '../core/errors.js';
import type { Pattern } from '../core/partial-match.js';
import type { Plugin, PluginContext } from '../core/plugin.js';
import type { Records } from '../core/selectable-records.js';
import { watchOutgoingRequests } from '../internals/outgoing-http.js';

export interface NetworkOptions {
  /** What may be reached: `'host'` for any of its ports, `'host:port'`, or the path of a local socket. */
  allow?: readonly string[];
}

interface Request {
  method: string;
  url: string;
  status?: number;
  error?: string;
}

/** The HTTP requests that the running test has made the app send. */
export type Network = Records<Request, Pattern<Request>>;

function traceRequests(context: PluginContext, add: (request: Request) => void): void {
  const tracer = trace.getTracer('nest-testbed/network');
  const stop = watchOutgoingRequests(({ method, url, header }) => {
    if (header('x-testbed-request') || !context.isOurs() || !URL.canParse(url)) return undefined;
    const record: Request = { method, url };
    const { host, hostname } = new URL(url);
    const attributes = { 'http.request.method': method, 'url.full': url, 'server.address': hostname };
    const span = tracer.startSpan(`${method} ${host}`, { kind: SpanKind.CLIENT, attributes });
    add(record);
    return ({ status, error }) => {
      if (status) span.setAttribute('http.response.status_code', (record.status = status));
      if (error) record.error = messageOf(error).split('\n')[0];
      if (error || status! >= 400) span.setStatus({ code: SpanStatusCode.ERROR, message: record.error });
      span.end();
    };
  });
  context.onStop(stop);
}

/** Refuses the app's outgoing connections, and fails the test that makes one: `network({ allow: ['example.com'] })`. */
export function network({ allow = [] }: NetworkOptions = {}): Plugin<Network> {
  return {
    name: 'network',
    start(context) {
      context.allowOnly([allow].flat());
      const { records, add } = context.records<Request>({
        title: 'Outgoing requests',
        noun: 'outgoing request',
        nameOf: ({ url }) => url,
        line: ({ method, url, status, error }) => `${method} ${url} → ${status ?? error ?? 'no response'}`,
      });
      traceRequests(context, add);
      return { handle: records };
    },
  };
}
