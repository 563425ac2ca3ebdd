import type { Agent } from 'node:http';
import supertest from 'supertest';
import type { Credentials, Identity } from '../core/identity.js';
import { wrapMethod } from '../node/patch.js';
import type { Exchange } from '../core/records.js';
import type { TestScope } from '../core/test-scope.js';
import { untraced } from '../core/untraced.js';
import { followForwardedUrls } from '../internals/superagent.js';
import { TICKET_HEADER, type Ticket } from './exchanges.js';

/**
 * A supertest agent with a cookie jar of its own.
 * @example const shopper: Client = t.as({ sub: '1' });
 */
export type Client = supertest.Agent;

/**
 * The default headers and the identity of a client.
 * @example t.createClient({ claims: { sub: '1' }, headers: { 'accept-language': 'fr' } });
 */
export interface ClientOptions {
  /**
   * The headers that each of its requests has.
   * @example t.createClient({ headers: { 'accept-language': 'fr' } });
   */
  headers?: Record<string, string>;
  /**
   * Claims that go through the app's own validation, as those of `t.as()` do.
   * @example t.createClient({ claims: { sub: '1', roles: ['admin'] } });
   */
  claims?: object;
  /**
   * The finished `request.user`, as for `t.asUser()`.
   * @example t.createClient({ user: { id: 1, roles: ['admin'] } });
   */
  user?: unknown;
}

/** The running app, as a client needs it. Looked up at each request, so a client outlives a boot. */
export interface Endpoint {
  url: string;
  agent: Agent;
  http2: boolean;
  tickets: Map<string, Ticket>;
  scope(): TestScope;
  credentials(identity: Identity, scope: TestScope): Credentials;
}

/** The server's side of each response that a client of ours received. */
export const exchangesByResponse = new WeakMap<object, Exchange>();

let lastTicket = 0;

/** Holds a request back until `prepare` is done. If that fails, so does the request. */
export function beforeSending(request: supertest.Test, prepare: () => Promise<void>): void {
  wrapMethod(request, 'end', (end) => (callback) => {
    prepare()
      .then(() => end.call(request, callback))
      .catch((error: unknown) => callback?.(error, undefined as never));
    return request;
  });
}

/** Sets the headers that the test has not set itself. */
export function setDefaults(request: supertest.Test, headers: Record<string, string>): void {
  for (const [name, value] of Object.entries(headers))
    if (request.get(name) === undefined) request.set(name, value);
}

function track(request: supertest.Test, endpoint: Endpoint, ticket: Ticket): void {
  const id = String(++lastTicket);
  request.set(TICKET_HEADER, id);
  if (endpoint.http2) request.http2(true).disableTLSCerts();
  else request.agent(endpoint.agent);
  wrapMethod(request, 'end', (end) => (callback) => untraced(() => end.call(request, callback)));
  request.on('request', () => endpoint.tickets.set(id, ticket));
  request.on('response', (response: object) => {
    if (!ticket.exchange) return;
    ticket.exchange.finish();
    exchangesByResponse.set(response, ticket.exchange);
  });
}

export function createClient(
  endpointOf: () => Endpoint,
  identityOf: () => Identity | undefined,
  headers: Record<string, string> = {},
): Client {
  const client = supertest.agent('');
  const attachCookies = followForwardedUrls(client);
  Object.defineProperty(client, 'app', { get: () => endpointOf().url });
  return client.use((request: supertest.Test) => {
    const endpoint = endpointOf();
    const scope = endpoint.scope();
    const identity = identityOf();
    // Once in each test: credentials may cost a login, whose session the test's end may undo.
    const credentials = identity && scope.once(identity, () => endpoint.credentials(identity, scope));
    track(request, endpoint, { scope, credentials, identity });
    wrapMethod(request, 'end', (end) => (callback) => {
      attachCookies(request);
      return end.call(request, callback);
    });
    request.set(headers);
    const proof = credentials?.headers;
    if (!proof) return;
    if (typeof proof.then !== 'function') return setDefaults(request, proof as Record<string, string>);
    Promise.resolve(proof).catch(() => {}); // Reported when the request is sent.
    beforeSending(request, async () => setDefaults(request, await proof));
  });
}
