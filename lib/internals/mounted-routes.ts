// The private parts of Express's and Fastify's routers. Checked against Express 4 and 5, and Fastify 5.
import type { INestApplication } from '@nestjs/common';
import { patch } from '../node/patch.js';

/**
 * A route that is put straight on the adapter, with no controller.
 * @example const paths = (await t.auditRoutes({ mounted: true })).map((route) => route.path);
 */
export interface MountedRoute {
  /** The HTTP method, such as `GET`. */
  method: string;
  /** The path, as it was given to the adapter. */
  path: string;
}

/** Notes the routes that are added from now on. Returns the function that gives them. */
export function watchMountedRoutes(app: INestApplication): () => MountedRoute[] {
  const instance = app.getHttpAdapter().getInstance();
  const found: MountedRoute[] = [];
  const routesIn = (stack: any[] = [], prefix = ''): MountedRoute[] =>
    stack.flatMap(({ route }) =>
      [route?.path]
        .flat()
        .filter((path) => typeof path === 'string')
        .flatMap((path) => {
          const methods = route.methods._all || route.methods.acl ? ['all'] : Object.keys(route.methods);
          return methods.map((method) => ({ method: method.toUpperCase(), path: prefix + path }));
        }),
    );
  if (instance?.addHook) {
    instance.addHook('onRoute', ({ method, url }: any) => {
      const methods: string[] = [method].flat();
      for (const each of methods.length > 5 ? ['ALL'] : methods)
        if (each !== 'HEAD' && each !== 'OPTIONS') found.push({ method: each, path: url });
    });
    return () => found;
  }
  if (!instance?.settings) return () => found;
  // Express 5 does not keep the path at which something is mounted.
  patch(instance, 'use', (use) => (...args: any[]) => {
    const [path, ...handlers] = args;
    if (typeof path === 'string' && !isInitializing(app)) {
      const inner = handlers.flatMap((handler) => routesIn(handler.stack, path.replace(/\/$/, '')));
      found.push(...(inner.length > 0 ? inner : [{ method: 'GET', path }]));
    }
    return use.apply(instance, args);
  });
  return () => [...found, ...routesIn((instance._router ?? instance.router).stack)];
}

const initializing = new WeakSet<object>();
const isInitializing = (app: object): boolean => initializing.has(app);

/** What is mounted from now on is Nest's own middleware. */
export const noteInit = (app: object): void => void initializing.add(app);
