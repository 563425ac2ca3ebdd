// Nest's private parts: the router. Checked against Nest 10.4, 11.2 and 12.7.
import { RequestMethod, type INestApplication, type Type, type VersioningOptions } from '@nestjs/common';
import { patch } from '../node/patch.js';

/** A controller method, as the router mounted it. */
export interface MountedHandler {
  controller: Type;
  handler: string;
  method: string;
  paths: string[];
  version?: string;
  versioning?: VersioningOptions;
  host?: string;
}

export interface HandlerParameter {
  index: number;
  /** Where its value goes in a request. The server supplies the others. */
  place?: 'body' | 'query' | 'params' | 'headers';
  key?: string;
}

type Handler = (request: any, ...rest: unknown[]) => unknown;

/** Calls `wrap` for each handler that `init()` mounts, and mounts what it returns. */
export function wrapHandlers(
  app: INestApplication,
  wrap: (mounted: MountedHandler, handler: Handler) => Handler,
): void {
  const explorer = (app as any).routesResolver.routerExplorer;
  let mounting: MountedHandler;
  patch(explorer, 'applyCallbackToRouter', (original) => (...args: any[]) => {
    const [, definition, binding, , metadata, host] = args;
    const text = (value: unknown): string | undefined => [value].flat().find((v) => typeof v === 'string');
    mounting = {
      controller: binding.token,
      handler: definition.methodName,
      method: RequestMethod[definition.requestMethod]!,
      paths: definition.path.flatMap((methodPath: string) =>
        explorer.routePathFactory.create({ ...metadata, methodPath }, definition.requestMethod),
      ),
      version: metadata.versioningOptions && text(metadata.methodVersion ?? metadata.controllerVersion),
      versioning: metadata.versioningOptions,
      host: text(host),
    };
    return original.apply(explorer, args);
  });
  patch(
    explorer,
    'applyHostFilter',
    (original) => (host: unknown, handler: Handler) => original.call(explorer, host, wrap(mounting, handler)),
  );
}

// By the numbers of RouteParamtypes. 10 is @HostParam, which fills a pattern as @Param does.
const PLACES: Record<string, HandlerParameter['place']> = {
  3: 'body',
  4: 'query',
  5: 'params',
  6: 'headers',
  10: 'params',
};

export function parametersOf({ controller, handler }: MountedHandler): HandlerParameter[] {
  const metadata = Reflect.getMetadata('__routeArguments__', controller, handler) ?? {};
  return Object.entries<any>(metadata)
    .map(([id, { index, data }]) => ({
      index,
      place: PLACES[id.split(':')[0]!],
      key: typeof data === 'string' ? data : undefined,
    }))
    .toSorted((a, b) => a.index - b.index);
}

/** The query string parser of an Express app. The other adapters read flat keys. */
export function queryParserOf(app: INestApplication): ((text: string) => any) | undefined {
  const instance = app.getHttpAdapter().getInstance();
  const options = instance?.initialConfig;
  return instance?.settings?.['query parser fn'] ?? options?.routerOptions?.querystringParser;
}

/** Whether the app is known to read `a[b]=1` as one flat key. Fastify shows its parser only at a route. */
export function readsFlatKeys(app: INestApplication, handlers: MountedHandler[]): boolean {
  const instance = app.getHttpAdapter().getInstance();
  const atRoute = ({ method, paths }: MountedHandler): any =>
    instance?.findRoute?.({ method, url: `${paths[0]}?a[b]=1` })?.searchParams;
  const query = queryParserOf(app)?.('a[b]=1') ?? handlers.slice(0, 20).map(atRoute).find(Boolean);
  return !!query && !query.a;
}

/** Fastify keeps a parsed body on a request object of its own, which a route that is not Nest's never shows us. */
export function watchFastifyBodies(app: INestApplication, found: (request: any) => void): void {
  app
    .getHttpAdapter()
    .getInstance()
    ?.addHook?.('preValidation', (request: object, _: unknown, done: () => void) => {
      found(request);
      done();
    });
}

/** Whether a server takes HTTP/2 and no HTTP/1. */
export function speaksOnlyHttp2(server: any): boolean {
  const options = Object.getOwnPropertySymbols(server).find(({ description }) => description === 'options');
  return 'updateSettings' in server && !server[options!]?.allowHTTP1;
}
