// @mswjs/interceptors 0.41, which answers the requests of fetch and of Node's http.
// It is applied only to get at its functions, so that nock and msw, which use it too, are left alone.
import http from 'node:http';
import https from 'node:https';
import { createRequire } from 'node:module';
import { builtFile } from '../node/call-sites.js';
import { realProcess } from '../node/real-time.js';
import { assign } from '../node/patch.js';

/** Gives the answer to a request, or nothing to let it go out. */
type Responder = (request: Request) => Promise<Response | undefined>;

/** Sees a call. It makes it with `plain`, or with `intercepted` if it may have to be answered. */
export type Chooser = <T>(
  request: { method: string; url: string },
  plain: () => T,
  intercepted: () => T,
) => T;

const PLACES: Array<[owner: any, key: string]> = [
  [globalThis, 'fetch'],
  ...[http, https].flatMap((owner) => ['request', 'get'].map((key): [any, string] => [owner, key])),
];

function requestIn(owner: unknown, [first, second]: any[]): { method: string; url: string } {
  if (owner === globalThis)
    return { method: second?.method ?? first?.method ?? 'GET', url: String(first?.url ?? first) };
  const given = typeof first === 'string' || first?.href ? (first.href ?? first) : undefined;
  const options = (typeof first === 'object' && !first?.searchParams ? first : second) ?? {};
  const base = URL.canParse(given) ? new URL(given) : undefined;
  const [host, port] = [
    options.hostname ?? options.host ?? base?.hostname ?? 'localhost',
    options.port ?? base?.port,
  ];
  const path = options.path ?? (base ? base.pathname + base.search : '/');
  const origin = `${owner === https ? 'https' : 'http'}://${host}${port && !/:\d+$/.test(host) ? `:${port}` : ''}`;
  return { method: options.method ?? 'GET', url: path.startsWith('/') ? origin + path : path };
}

/** The interceptors' versions of these functions. */
function intercepting(originals: any[], respond: Responder): any[] {
  const file = builtFile('internals/interceptors-copy');
  const { FetchInterceptor, ClientRequestInterceptor } = createRequire(file)(file);
  const interceptors = [new FetchInterceptor(), new ClientRequestInterceptor()];
  // It refuses a fetch that has its own mark.
  const undos = PLACES.map(([owner, key], at) =>
    assign(owner, key, (...args: unknown[]) => originals[at](...args)),
  );
  for (const each of interceptors) Object.assign(each, { symbol: Symbol('nest-testbed') }).apply();
  const functions = PLACES.map(([owner, key]) => owner[key]);
  for (const each of interceptors) {
    each.dispose();
    each.emitter.on('request', async ({ request, controller }: any) => {
      const response = await respond(request).catch(() => Response.error());
      if (response) controller.respondWith(response);
    });
  }
  for (const undo of undos) undo();
  return functions;
}

/** Puts a front before each function, so that an SDK which keeps one has it too. Returns the undo. */
export function interceptRequests(choose: Chooser, respond: Responder): () => void {
  const originals = PLACES.map(([owner, key]) => owner[key]);
  let made: any[] | undefined;
  const fronts = PLACES.map(([owner, key], at) => {
    const front = (...args: unknown[]): unknown =>
      choose(
        requestIn(owner, args),
        () => originals[at](...args),
        () => (made ??= intercepting(originals, respond))[at](...args),
      );
    return (owner[key] = front);
  });
  const sync = (): void => realProcess.getBuiltinModule('node:module').syncBuiltinESMExports();
  sync();
  return () => {
    // nock or msw may have put theirs over one, and put this one back later.
    for (const [at, [owner, key]] of PLACES.entries())
      if (owner[key] === fronts[at]) owner[key] = originals[at];
    sync();
  };
}
