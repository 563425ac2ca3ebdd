import type { EventEmitter } from 'node:events';
import type { IncomingMessage, Server, ServerResponse } from 'node:http';
import { now } from '../node/real-time.js';
import type { Credentials, Identity } from '../core/identity.js';
import { origin, type Origin } from '../core/origin.js';
import { patch, wrapMethod } from '../node/patch.js';
import type { Exchange } from '../core/records.js';
import type { RunningTestbed, TestScope } from '../core/test-scope.js';

/** What a client of ours knows about a request that it is sending. */
export interface Ticket {
  scope: TestScope;
  credentials?: Credentials;
  identity?: Identity;
  exchange?: Exchange;
}

/** Carries a ticket's number over the wire. The app never sees it. */
export const TICKET_HEADER = 'x-testbed-request';

/** Runs `serve` as one traced request. `onFinish` takes what is to happen when the exchange ends. */
export type TraceRequest = (
  scope: TestScope,
  exchange: Exchange,
  serve: () => void,
  onFinish: (end: () => void) => void,
) => void;

const KEPT_BODY_BYTES = 4096;

type Request = IncomingMessage & { raw?: IncomingMessage; body?: unknown; user?: unknown };

const arrivals = new WeakMap<object, { origin: Origin; exchange: Exchange; user: unknown }>();

function finished(): void {}

function takeTicket(request: IncomingMessage, tickets: Map<string, Ticket>): Ticket | undefined {
  const id = request.headers[TICKET_HEADER] as string | undefined;
  if (id === undefined) return undefined;
  delete request.headers[TICKET_HEADER];
  const at = request.rawHeaders.indexOf(TICKET_HEADER);
  if (at >= 0) request.rawHeaders.splice(at, 2);
  const ticket = tickets.get(id);
  tickets.delete(id);
  return ticket;
}

function keepBody(response: ServerResponse, exchange: Exchange): void {
  const keep = (chunk: unknown): void => {
    const kept = exchange.responseBody ?? '';
    const room = KEPT_BODY_BYTES - kept.length;
    if (room <= 0) return;
    if (typeof chunk === 'string') exchange.responseBody = kept + chunk.slice(0, room);
    else if (ArrayBuffer.isView(chunk))
      exchange.responseBody = kept + Buffer.from((chunk as Buffer).subarray(0, room));
  };
  for (const method of ['write', 'end'] as const) {
    wrapMethod(response, method, (original) => (...args: unknown[]): never => {
      keep(args[0]);
      return Reflect.apply(original, response, args) as never;
    });
  }
}

/** Gives each request of a server to the test that sent it, and records it there. */
export function observeServer(
  server: Server,
  testbed: RunningTestbed,
  tickets: Map<string, Ticket>,
  trace: TraceRequest,
  onNoRoute: (scope: TestScope, exchange: Exchange) => void,
): void {
  function arrive(request: Request, response: ServerResponse, serve: () => void): void {
    const ticket = takeTicket(request, tickets);
    const scope = ticket?.scope ?? testbed.scope;
    const startedAt = now();
    let endTrace: (() => void) | undefined;
    const exchange: Exchange = {
      scheme: 'encrypted' in request.socket ? 'https' : 'http',
      // A copy, as middleware adds to them.
      requestHeaders: { ...request.headers },
      sender: ticket?.identity,
      method: request.method ?? '',
      url: request.url ?? '',
      token: ticket?.credentials?.token,
      finish() {
        if (exchange.durationMs !== undefined) return;
        // A timer that the request started keeps the exchange, which must not keep the request and its app.
        exchange.finish = finished;
        exchange.durationMs = now() - startedAt;
        exchange.requestBody ??= request.body;
        if (response.headersSent) exchange.status = response.statusCode;
        exchange.responseHeaders = response.getHeaders();
        if (exchange.status === 404 && exchange.route === undefined) onNoRoute(scope, exchange);
        endTrace?.();
      },
    };
    const from: Origin = { testbed, tests: scope.isTest ? [scope] : undefined, exchange };
    const user = ticket?.credentials?.user;
    if (user !== undefined) request.user = user;
    if (ticket) ticket.exchange = exchange;
    arrivals.set(request, { origin: from, exchange, user });
    scope.exchanges.add(exchange);
    keepBody(response, exchange);
    response.on('finish', exchange.finish).on('close', exchange.finish);
    origin.run(from, trace, scope, exchange, serve, (end: () => void) => (endTrace = end));
  }

  patch(server, 'emit', () => (event: string, ...args: unknown[]): boolean => {
    // Looked up at each call: instrumentation may patch the prototype after this.
    const emit = (): boolean =>
      (Object.getPrototypeOf(server) as EventEmitter).emit.call(server, event, ...args);
    if (event !== 'request') return emit();
    arrive(args[0] as Request, args[1] as ServerResponse, emit);
    return true;
  });
}

/** Runs a route's handler. A middleware that calls back from a pooled socket has lost the origin by now. */
export function enterRoute<T>(
  request: Request,
  routeOf: (url: string) => string | undefined,
  handle: () => T,
): T {
  const arrival = arrivals.get(request.raw ?? request);
  if (!arrival) return handle();
  const { exchange, user } = arrival;
  exchange.route = routeOf(exchange.url);
  exchange.requestBody = request.body;
  if (user !== undefined) request.user ??= user;
  return origin.getStore()?.exchange === exchange ? handle() : origin.run(arrival.origin, handle);
}

export function noteBody({ raw, body }: Request): void {
  const exchange = arrivals.get(raw!)?.exchange;
  if (exchange) exchange.requestBody = body;
}

export function noteException(exception: unknown, request: unknown): void {
  const raw = (request as Request | undefined)?.raw ?? request;
  const exchange = arrivals.get(raw as object)?.exchange ?? origin.getStore()?.exchange;
  if (exchange) exchange.exception ??= exception;
}
