// The private parts of pino and winston. Checked against pino 9.2 and 10, and winston 3.
import { subscribe, unsubscribe } from 'node:diagnostics_channel';
import { createRequire } from 'node:module';
import { join } from 'node:path';
import { assign, patch } from '../core/patch.js';

export type Line = Record<string, any>;

function pinoStreamKey(logger: object | null): symbol | undefined {
  if (!logger) return undefined;
  const own = Object.getOwnPropertySymbols(logger).find((symbol) => symbol.description === 'pino.stream');
  return own ?? pinoStreamKey(Object.getPrototypeOf(logger));
}

/** The object that holds the output of a pino or winston logger and its children. Others have none. */
export function outputOwnerOf(logger: any): object | undefined {
  const winston = '_readableState' in logger && 'levels' in logger && 'transports' in logger;
  const key = winston ? '_readableState' : pinoStreamKey(logger);
  let owner = logger;
  while (key && owner && !Object.hasOwn(owner, key)) owner = Object.getPrototypeOf(owner);
  return key ? (owner ?? undefined) : undefined;
}

/** Sends a logger's lines to `receive` in place of its own output. Returns the undo. */
export function divertOutput(owner: any, receive: (line: Line) => void): () => void {
  const key = pinoStreamKey(owner);
  if (key) return assign(owner, key, { write: (json: string) => receive(JSON.parse(json)) });
  return assign(owner, '_transform', (info: Line, _: unknown, done: () => void) => {
    receive({ ...info, message: info.message, stack: info.stack });
    done();
  });
}

/** Reports each pino logger (9.10 or later) just before it writes. Returns the undo. */
export function watchPino(found: (logger: object) => void): () => void {
  const channel = 'tracing:pino_asJson:start';
  const listener = (event: any): void => found(event.instance);
  subscribe(channel, listener);
  return () => unsubscribe(channel, listener);
}

/** The package as the project finds it, by way of the packages before it in the list. */
function installed(...path: string[]): any {
  try {
    const load = path
      .slice(0, -1)
      .reduce(
        (from, name) => createRequire(from.resolve(name)),
        createRequire(join(process.cwd(), 'index.js')),
      );
    return load(path.at(-1)!);
  } catch {
    return undefined;
  }
}

/** The same for winston and for an older pino, which say nothing by themselves. Returns the undos. */
export function watchInstalledLoggers(found: (logger: object) => void): Array<() => void> {
  const places = new Map<any, string | symbol>();
  if (installed('winston')) places.set(installed('winston', './winston/logger.js').prototype, 'write');
  for (const path of [['pino'], ['pino-http', 'pino'], ['nestjs-pino', 'pino-http', 'pino']]) {
    const { version = '' } = installed(...path.slice(0, -1), 'pino/package.json') ?? {};
    if (!/^([1-8]|9\.\d)\./.test(version)) continue;
    const pino = installed(...path);
    let owner = pino({}, { write() {} });
    while (!Object.hasOwn(owner, pino.symbols.writeSym)) owner = Object.getPrototypeOf(owner);
    places.set(owner, pino.symbols.writeSym);
  }
  return Array.from(places, ([prototype, method]) =>
    patch(
      prototype,
      method,
      (write) =>
        function (this: object, ...args: unknown[]) {
          found(this);
          return write.apply(this, args);
        },
    ),
  );
}
