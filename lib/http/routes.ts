import { VersioningType, type Type } from '@nestjs/common';
import type supertest from 'supertest';
import type { MountedRoute } from '../internals/mounted-routes.js';
import type { MountedHandler } from '../internals/nest-router.js';
import type { Client } from './client.js';
import { fillPath } from './path-pattern.js';

/**
 * One HTTP route of the running app.
 * @example const posts = t.routes.filter((route) => route.method === 'POST');
 */
export interface Route {
  /** The HTTP method, such as `GET`. */
  method: string;
  /** The path, with the global prefix, the module's path and a URI version. */
  path: string;
  /** The class of the controller that serves it. */
  controller: Type;
  /** The name of the controller's method. */
  handler: string;
  /** Its version, in an app that has versioning. */
  version?: string;
}

/**
 * A route that let an anonymous request in.
 * @example for (const { path, status } of await t.auditRoutes()) console.log(path, status);
 */
export interface OpenRoute extends Route {
  /** The status of its answer, which is missing if it gave none in time. */
  status?: number;
}

/**
 * A route that let an anonymous request in, and that may have no controller.
 * @example const mounted = (await t.auditRoutes({ mounted: true })).filter((route) => !route.controller);
 */
export type OpenMountedRoute = MountedRoute & Partial<OpenRoute>;

const AUDIT_LIMIT_MS = 2000;

export function routesOf({ method, paths, controller, handler, version }: MountedHandler): Route[] {
  return paths.map((path) => ({
    method,
    path,
    controller,
    handler,
    ...(version !== undefined && { version }),
  }));
}

/** The headers without which a request does not reach a handler: its version and its host. */
export function routingHeaders(
  { version, versioning, host }: MountedHandler,
  params: Record<string, unknown>,
): Record<string, string> {
  const headers: Record<string, string> = host ? { host: fillPath(host, params, 'test').path } : {};
  if (version === undefined) return headers;
  if (versioning?.type === VersioningType.HEADER) headers[versioning.header] = version;
  if (versioning?.type === VersioningType.MEDIA_TYPE)
    headers.accept = `application/json;${versioning.key}${version}`;
  return headers;
}

export function requestTo(client: Client, method: string, path: string): supertest.Test {
  return client[(method === 'ALL' ? 'get' : method.toLowerCase()) as 'get'](path);
}

/** Resolves at the status line, so that an event stream or a download does not hold the audit up. */
function statusOf(request: supertest.Test): Promise<number | undefined> {
  return new Promise((resolve) => {
    request.on('request', () =>
      request.req.once('response', (response: { statusCode: number }) => {
        resolve(response.statusCode);
        request.abort();
      }),
    );
    request.timeout(AUDIT_LIMIT_MS).end(() => resolve(undefined));
  });
}

/** Calls every route with no identity, and gives those that answer neither 401 nor 403. */
export async function auditRoutes(handlers: MountedHandler[], anonymous: () => Client): Promise<OpenRoute[]> {
  const open: OpenRoute[] = [];
  for (const mounted of handlers) {
    for (const route of routesOf(mounted)) {
      const request = requestTo(anonymous(), route.method, fillPath(route.path, {}, '1').path);
      const status = await statusOf(request.set(routingHeaders(mounted, {})));
      if (status !== 401 && status !== 403) open.push({ ...route, status });
    }
  }
  return open;
}

/** The same for those of `routes` that no controller serves. A 404 there is a middleware that passed the request on. */
export async function auditMounted(
  routes: MountedRoute[],
  handlers: MountedHandler[],
  anonymous: () => Client,
): Promise<OpenMountedRoute[]> {
  const keyOf = ({ method, path }: MountedRoute): string => `${method} ${path.replace(/\/$/, '')}`;
  const seen = new Set(handlers.flatMap(routesOf).map(keyOf));
  const open: OpenMountedRoute[] = [];
  for (const route of routes) {
    if (seen.has(keyOf(route))) continue;
    seen.add(keyOf(route));
    const status = await statusOf(requestTo(anonymous(), route.method, fillPath(route.path, {}, '1').path));
    if (status !== 401 && status !== 403 && status !== 404) open.push({ ...route, status });
  }
  return open;
}
