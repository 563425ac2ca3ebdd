import type { Type } from '@nestjs/common';
import type supertest from 'supertest';
import { TestbedError } from '../core/errors.js';
import { didYouMean } from '../records/nearest.js';
import { parametersOf, type HandlerParameter, type MountedHandler } from '../internals/nest-router.js';
import { chainedBody } from '../internals/superagent.js';
import type { Call, Caller } from './call-types.js';
import { beforeSending, setDefaults, type Client } from './client.js';
import { asText, fillPath, type FilledPath } from './path-pattern.js';
import { queryString } from './query-string.js';
import { requestTo, routingHeaders } from './routes.js';

/** What typed calls need to know of the running app. */
export interface CallTarget {
  handlers: MountedHandler[];
  middleware: Array<(call: Call) => unknown>;
  /** Whether the app's query parser reads `a[]=1` as a list. */
  brackets: boolean;
  /** Whether it is known not to read `a[b]=1` as an object. */
  flat: boolean;
}

type Parts = Record<'params' | 'query' | 'headers', Record<string, unknown>> & { body: unknown };

/** Moves arguments to their parameters' positions, when those that the server supplies were left out. */
function inPosition(args: unknown[], parameters: HandlerParameter[]): unknown[] {
  const positions = [...new Set(parameters.filter(({ place }) => place).map(({ index }) => index))];
  const gap = args.findIndex((_, index) => !positions.includes(index));
  if (gap < 0 || args[gap] === undefined || args.length > positions.length) return args;
  const placed: unknown[] = [];
  args.forEach((value, at) => (placed[positions[at]!] = value));
  return [...placed];
}

function partsOf(args: unknown[], parameters: HandlerParameter[]): Parts {
  const parts: Parts = { params: {}, query: {}, headers: {}, body: undefined };
  for (const { index, place, key } of parameters) {
    const value = args[index];
    if (!place || value === undefined) continue;
    if (place === 'body' && key === undefined && parts.body === undefined) parts.body = value;
    else
      parts[place] = {
        ...(parts[place] as object),
        ...(key === undefined ? (value as object) : { [key]: value }),
      };
  }
  return parts;
}

function sendBody(request: supertest.Test, body: unknown): void {
  const { multipart, sent } = chainedBody(request);
  if (body === undefined) return;
  if (multipart) {
    // With .attach(), the request is multipart, and the body goes as its fields.
    for (const [name, value] of Object.entries(body as object)) {
      for (const item of value === undefined ? [] : [value].flat()) {
        request.field(
          name,
          typeof item === 'object' && !(item instanceof Date) ? JSON.stringify(item) : asText(item),
        );
      }
    }
  } else if (Buffer.isBuffer(body) || (typeof body === 'string' && request.get('content-type'))) {
    request.send(body);
  } else if (sent === undefined) {
    setDefaults(request, { 'content-type': 'application/json' });
    request.send(/json/.test(request.get('content-type')) ? JSON.stringify(body) : (body as object));
  } else {
    // What the test chained with .send() goes on top of the argument.
    request.send({ ...(body as object), ...(sent as object) });
  }
}

function send(
  target: CallTarget,
  client: Client,
  candidates: MountedHandler[],
  given: unknown[],
): supertest.Test {
  const parameters = parametersOf(candidates[0]!);
  const args = inPosition(given, parameters);
  const { params, query, headers, body } = partsOf(args, parameters);
  const [mounted, filled] = candidates
    .flatMap((each) => each.paths.map((path): [MountedHandler, FilledPath] => [each, fillPath(path, params)]))
    .toSorted(([, a], [, b]) => a.missing.length - b.missing.length || b.used - a.used)[0]!;
  const ownHeaders = Object.entries(headers).filter(([, value]) => value !== undefined);
  const call: Call = {
    controller: mounted.controller,
    method: mounted.handler,
    args,
    path: filled.path,
    query,
    headers: {
      ...routingHeaders(mounted, params),
      ...Object.fromEntries(ownHeaders.map(([name, value]) => [name, asText(value)])),
    },
    body,
  };
  const checkPath = (): void => {
    const missing = filled.missing.find((name) => call.path.includes(`:${name}`));
    if (missing === undefined) return;
    throw new TestbedError(
      `cannot call ${mounted.controller.name}.${mounted.handler}(): the path parameter "${missing}" of ` +
        `${mounted.method} ${mounted.paths[0]} has no value. Pass it, or set call.path in configureCalls().`,
    );
  };
  if (target.middleware.length === 0) checkPath();

  const request = requestTo(client, mounted.method, call.path).set(call.headers);
  const base = request.url.slice(0, -call.path.length);
  const preset = { ...call.headers };
  beforeSending(request, async () => {
    for (const step of target.middleware) await step(call);
    checkPath();
    const search = queryString(call.query, target);
    request.url = base + call.path + (search && `?${search}`);
    for (const name of Object.keys({ ...preset, ...call.headers })) {
      if (!(name in call.headers)) request.unset(name);
      else if (call.headers[name] !== preset[name]) request.set(name, call.headers[name]!);
    }
    sendBody(request, call.body);
  });
  return request;
}

export function caller<C>(target: CallTarget, controller: Type<C>, client: Client): Caller<C> {
  const name = controller?.name;
  const handlers = target.handlers.filter((mounted) => mounted.controller === controller);
  if (handlers.length === 0) {
    const known = new Map(target.handlers.map((each) => [each.controller.name, each.paths[0]!]));
    throw new TestbedError(
      `cannot call ${name}: the app has no routes of that controller.\n` +
        `${didYouMean(String(name), known)}List it in the \`controllers\` of a module that the app imports.`,
    );
  }
  return new Proxy({} as Caller<C>, {
    get(_, method) {
      if (typeof method === 'symbol' || method === 'then') return undefined;
      return (...args: unknown[]) => {
        const candidates = handlers.filter((mounted) => mounted.handler === method);
        if (candidates.length > 0) return send(target, client, candidates, args);
        const routes = [...new Set(handlers.map((mounted) => mounted.handler))].join(', ');
        throw new TestbedError(
          `cannot call ${name}.${method}(): it is not a route. The routes are: ${routes}.`,
        );
      };
    },
  });
}
