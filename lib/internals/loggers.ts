// The private parts of pino and winston. Checked against pino 9.2 and 10, and winston 3.
import { subscribe, unsubscribe } from 'node:diagnostics_channel';
import { createRequire } from 'node:module';
import { join } from 'node:path';
import { assign, patch } from '../core/patch.js';

/** One line, whatever names and formats its logger has for the parts. */
export interface Line {
  /** The logger's name of the level. */
  level: string;
  /** On pino's scale, from 10 for a trace to 60 for a fatal error. */
  severity: number;
  message: unknown;
  stack: string | undefined;
  fields: Record<string, any>;
}

function pinoKey(logger: object | null, name: string): symbol | undefined {
  if (!logger) return undefined;
  const own = Object.getOwnPropertySymbols(logger).find((symbol) => symbol.description === `pino.${name}`);
  return own ?? pinoKey(Object.getPrototypeOf(logger), name);
}

const pinoStreamKey = (logger: object): symbol | undefined => pinoKey(logger, 'stream');

function parsed(json: string): Record<string, any> | undefined {
  try {
    // Without a level, pino starts a line with a comma.
    return JSON.parse(json.replace(/^\{,/, '{'));
  } catch {
    return undefined;
  }
}

/** pino tells a stream that asks for it the level's number and the logger, which has the names of the fields. */
function pinoLine({ lastLevel, lastLogger: logger, lastMsg }: any, json: string): Line {
  const setting = (name: string): any => logger[pinoKey(logger, name)!];
  const fields = parsed(json) ?? {};
  const messageKey = setting('messageKey') ?? 'msg';
  const message = fields[messageKey] ?? fields.message ?? lastMsg;
  const own = {
    ...parsed(`${setting('lsCache')[lastLevel]}}`),
    ...parsed(`{${setting('time')().slice(1)}}`),
  };
  for (const key of [...Object.keys(own), messageKey, 'message', 'pid', 'hostname']) delete fields[key];
  const error = (fields[setting('nestedKey')] ?? fields)[setting('errorKey') ?? 'err'];
  const severity = logger.levels.values.error < logger.levels.values.info ? 30 : lastLevel;
  return { level: logger.levels.labels[lastLevel] ?? '', severity, message, stack: error?.stack, fields };
}

/** In winston the lowest number is the most severe. */
function winstonLine({ levels }: any, info: any): Line {
  const { level, message: _, ...fields } = info;
  const name = info[Symbol.for('level')] ?? level;
  const severity = levels[name] <= levels.error ? 50 : 30;
  return {
    level: String(name),
    severity,
    message: info.message,
    stack: info.stack ?? info.err?.stack,
    fields,
  };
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
  const stream = {
    [Symbol.for('pino.metadata')]: true,
    write: (json: string): void => receive(pinoLine(stream, json)),
  };
  if (key) return assign(owner, key, stream);
  return assign(owner, '_transform', (info: object, _: unknown, done: () => void) => {
    receive(winstonLine(owner, info));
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
