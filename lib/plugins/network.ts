import { AsyncLocalStorage } from 'node:async_hooks';
import { Server, type AddressInfo } from 'node:net';
import { SpanKind, SpanStatusCode, trace } from '@opentelemetry/api';
import { realProcess } from '../core/clock.js';
import { messageOf, TestbedError } from '../core/errors.js';
import type { Pattern } from '../core/partial-match.js';
import { patch } from '../core/patch.js';
import type { OutgoingConnection, Plugin, PluginContext } from '../core/plugin.js';
import type { Records } from '../core/selectable-records.js';
import { plainHost } from '../core/sockets.js';
import { Trace } from '../core/trace.js';
import { activeServers, watchOutgoingRequests } from '../internals/outgoing-http.js';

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

type Allowed = (connection: OutgoingConnection) => boolean;

function allowedBy(entry: string): Allowed {
  if (/^(\/|\\\\)/.test(entry)) return ({ path }) => path === entry;
  const [, host, port] =
    /^(\[[\da-f:.]+\]|[\w.-]+)(?::(\d+))?$/i.exec(entry) ??
    /^([\da-f]*:[\da-f]*:[\da-f:.]*)$/i.exec(entry) ??
    [];
  if (!host)
    throw new TestbedError(
      `network() cannot allow "${String(entry)}". Write 'host' or 'host:port', with no scheme, path or wildcard.`,
    );
  return (to) => !to.path && plainHost(to.host) === plainHost(host) && (!port || Number(port) === to.port);
}

/** Whether this process listens there. */
function ownServers(context: PluginContext): Allowed {
  // One that has been unreferenced is known only if it starts to listen from now on.
  const started = new Set<Server>();
  context.onStop(
    patch(
      Server.prototype,
      'listen',
      (listen) =>
        function (this: Server, ...args: unknown[]) {
          started.add(this.once('close', () => started.delete(this)));
          return Reflect.apply(listen, this, args) as Server;
        },
    ),
  );
  return ({ host, port, path }) =>
    [...started, ...activeServers(realProcess)].some((server) => {
      const bound = server.address() as AddressInfo | string | null;
      if (!bound || typeof bound === 'string') return !!path && bound === path;
      return bound.port === port && plainHost(bound.address) === plainHost(host);
    });
}

/** `fetch` connects when its caller has left the stack. Gives the line of the call that is under way. */
function fetchLines(context: PluginContext): () => string | undefined {
  const calls = new AsyncLocalStorage<Trace>();
  const original = globalThis.fetch;
  const traced: typeof fetch = (...args) => calls.run(new Trace(), original, ...args);
  globalThis.fetch = traced;
  context.onStop(() => {
    calls.disable();
    // nock or msw may have put theirs over it, and put this one back later.
    if (globalThis.fetch === traced) globalThis.fetch = original;
  });
  return () => calls.getStore()?.line;
}

function refusal(connection: OutgoingConnection, line: string): TestbedError {
  const plugin = connection.isFrom('ioredis', '@redis/client')
    ? 'redis'
    : connection.isFrom('nodemailer')
      ? 'mailbox'
      : undefined;
  return new TestbedError(
    `refused an outgoing connection to ${connection.address}, made at ${line}. Do one of these:\n` +
      `  - ${plugin ? `add the plugin for it: this.use(${plugin}())` : 'answer the request with nock or msw'}\n` +
      `  - replace the provider that makes it, with services.replace()\n` +
      `  - let it through: network({ allow: ['${connection.address}'] })`,
  );
}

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
      const allowed = [...[allow].flat().map(allowedBy), ownServers(context)];
      const lineOfFetch = fetchLines(context);
      const { records, add } = context.records<Request>({
        title: 'Outgoing requests',
        noun: 'outgoing request',
        nameOf: ({ url }) => url,
        line: ({ method, url, status, error }) => `${method} ${url} → ${status ?? error ?? 'no response'}`,
      });
      context.guard((connection) =>
        allowed.some((allows) => allows(connection))
          ? undefined
          : refusal(connection, lineOfFetch() ?? connection.line),
      );
      traceRequests(context, add);
      return { handle: records };
    },
  };
}
