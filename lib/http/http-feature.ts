import http from 'node:http';
import https from 'node:https';
import type { AddressInfo } from 'node:net';
import tls from 'node:tls';
import type { INestApplicationContext } from '@nestjs/common';
import { servesHttp, type Boot, type Feature } from '../core/feature.js';
import { observingScopes, scopeOf, underWay } from '../core/origin.js';
import { sharedPatch } from '../node/patch.js';
import { addHint, type RunningTestbed } from '../core/test-scope.js';
import { noteInit, watchMountedRoutes, type MountedRoute } from '../internals/mounted-routes.js';
import { watchExceptions, watchMessageExceptions } from '../internals/nest-enhancers.js';
import {
  queryParserOf,
  readsFlatKeys,
  speaksOnlyHttp2,
  watchFastifyBodies,
  wrapHandlers,
  type MountedHandler,
} from '../internals/nest-router.js';
import { watchOutgoingRequests } from '../internals/outgoing-http.js';
import type { Calls } from './call-types.js';
import type { Endpoint } from './client.js';
import {
  enterRoute,
  noteBody,
  noteException,
  observeServer,
  type Ticket,
  type TraceRequest,
} from './exchanges.js';
import { missedRouteHint } from './missed-route.js';
import { closestPattern } from './path-pattern.js';
import { routesOf } from './routes.js';
import type { CallTarget } from './typed-call.js';

interface HttpNeeds {
  configureCalls(calls: Calls): unknown;
  credentials: Endpoint['credentials'];
  trace: TraceRequest;
}

/** Lets `settled()` wait for the requests that a test has made the app send, or has sent and not awaited. */
const awaitOutgoingRequests = sharedPatch(() => [
  watchOutgoingRequests(({ method, url }) => underWay(() => `the outgoing request ${method} ${url}`)),
]);

/** Watches the app's server and router, and gives clients the way to them. */
export class HttpFeature implements Feature {
  /** Set while an app listens. */
  running: (Endpoint & CallTarget & { mounted(): MountedRoute[] }) | undefined;
  readonly #mounted = new WeakMap<object, () => MountedRoute[]>();
  readonly #handlers = new WeakMap<object, MountedHandler[]>();

  constructor(
    private readonly testbed: RunningTestbed,
    private readonly needs: HttpNeeds,
  ) {}

  beforeBoot(boot: Boot): void {
    boot.undo.push(watchExceptions(noteException));
    boot.undo.push(awaitOutgoingRequests());
  }

  afterCompile(app: INestApplicationContext): void {
    if (!servesHttp(app)) return;
    this.#mounted.set(app, watchMountedRoutes(app));
    watchFastifyBodies(app, noteBody);
  }

  async beforeInit(app: INestApplicationContext, boot: Boot): Promise<void> {
    if (servesHttp(app) ? app.getMicroservices().length > 0 : 'listen' in app)
      boot.undo.push(
        await watchMessageExceptions((error) =>
          observingScopes().forEach(({ messageErrors }) => messageErrors.push(error)),
        ),
      );
    if (!servesHttp(app)) return;
    noteInit(app);
    const handlers: MountedHandler[] = [];
    this.#handlers.set(app, handlers);
    wrapHandlers(app, (mounted, handler) => {
      handlers.push(mounted);
      const routeOf = (url: string): string | undefined => closestPattern(mounted.paths, url);
      return (request, ...rest) => enterRoute(request, routeOf, () => handler(request, ...rest));
    });
  }

  async afterBoot(app: INestApplicationContext, boot: Boot): Promise<void> {
    if (!servesHttp(app)) return;
    const { testbed, needs } = this;
    const server = app.getHttpServer() as http.Server;
    const secure = server instanceof tls.Server;
    // An idle connection that the server closes could be the one that a client is just reusing.
    server.keepAliveTimeout = 0;
    const agent = secure
      ? new https.Agent({ keepAlive: true, rejectUnauthorized: false })
      : new http.Agent({ keepAlive: true });
    const tickets = new Map<string, Ticket>();
    const middleware: CallTarget['middleware'] = [];
    const calls: Calls = {
      use(step) {
        middleware.push(step);
        return calls;
      },
    };
    const handlers = this.#handlers.get(app) ?? [];
    observeServer(server, testbed, tickets, needs.trace, (scope, { method, url }) => {
      const hint = missedRouteHint(method, url, handlers.flatMap(routesOf));
      if (hint) addHint(scope, hint);
    });
    boot.undo.push(() => {
      this.running = undefined;
      agent.destroy();
    });
    await needs.configureCalls(calls);
    this.running = {
      url: `${secure ? 'https' : 'http'}://127.0.0.1:${(server.address() as AddressInfo).port}`,
      agent,
      http2: speaksOnlyHttp2(server),
      mounted: this.#mounted.get(app)!,
      tickets,
      scope: () => scopeOf(testbed),
      credentials: needs.credentials,
      handlers,
      middleware,
      flat: readsFlatKeys(app, handlers),
      brackets: Array.isArray(queryParserOf(app)?.('a[]=1')?.a),
    };
  }
}
