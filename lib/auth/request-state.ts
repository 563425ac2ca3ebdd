import type { IncomingMessage, Server } from 'node:http';
import type { INestApplication } from '@nestjs/common';
import { TestbedError } from '../core/errors.js';
import { origin } from '../core/origin.js';
import type { Exchange } from '../core/records.js';
import { beforeEachLayer } from '../internals/express-layers.js';

/** What the app's middleware would have read from the signed cookies of a real login. */
export interface RequestState {
  session?: object;
  signedCookies?: Record<string, string>;
}

interface Request {
  session?: { set?: unknown };
  signedCookies?: object;
}

interface Fastify {
  addHook(name: 'preParsing', hook: (request: Request & { raw: object }) => Promise<void>): void;
  signCookie?(value: string): string;
}

const fastifyOf = (app: INestApplication): Fastify | undefined =>
  app.getHttpAdapter().getType() === 'fastify' ? app.getHttpAdapter().getInstance() : undefined;

/** Gives each part of the state once, so that the app can still change or destroy the session. */
function handOver(state: RequestState, { session, signedCookies }: Request): void {
  if (state.signedCookies && signedCookies) {
    Object.assign(signedCookies, state.signedCookies);
    state.signedCookies = undefined;
  }
  if (!state.session || !session) return;
  for (const [key, value] of Object.entries(state.session)) {
    if (typeof session.set === 'function') session.set(key, value);
    else Reflect.set(session, key, value);
  }
  state.session = undefined;
}

/** Adds to the session and the signed cookies of a request, as soon as the app's middleware has read them. */
export function addToRequests(app: INestApplication, stateOf: (exchange: Exchange) => RequestState): void {
  const fastify = fastifyOf(app);
  const states = new WeakMap<object, RequestState>();
  (app.getHttpServer() as Server).prependListener('request', (request: IncomingMessage & Request) => {
    const exchange = origin.getStore()?.exchange;
    if (!exchange?.sender) return;
    const state = stateOf(exchange);
    if (fastify) states.set(request, state);
    else beforeEachLayer(request, () => handOver(state, request));
  });
  // Fastify's session plugins have run by then, and passport and the guards have not.
  fastify?.addHook('preParsing', async (request) => handOver(states.get(request.raw) ?? {}, request));
}

/** A signed cookie's value. Express does not show its secret, so there `addToRequests` has to give the value. */
export function signedCookie(app: INestApplication, value: string): string | undefined {
  const fastify = fastifyOf(app);
  if (!fastify || fastify.signCookie) return fastify?.signCookie?.(value);
  throw new TestbedError(
    `cannot sign a cookie: the app has not registered @fastify/cookie with a secret. Take "signed" out of auth.cookie().`,
  );
}
