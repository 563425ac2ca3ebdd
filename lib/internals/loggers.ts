// The private parts of pino and winston. Checked against pino 9.2 and 10, and winston 3.
import { subscribe, unsubscribe } from 'node:diagnostics_channel';
import { createRequire } from 'node:module';
import { join } from 'node:path';
import { packageFolder } from '../project/installed.js';
import { assign } from '../node/patch.js';
import { seesLoads, whenLoaded } from './node-require.js';
import { patchMethod } from './prototypes.js';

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

/** The method by which a logger of a package writes. pino has a channel for that from 9.10 on. */
function writerOf(name: string, load: NodeJS.Require): [prototype: any, method: string | symbol] | undefined {
  if (name === 'winston') return [load('./lib/winston/logger.js').prototype, 'write'];
  if (!/^([1-8]|9\.\d)\./.test(load('./package.json').version)) return undefined;
  const pino = load('./pino.js');
  let owner = pino({}, { write() {} });
  while (!Object.hasOwn(owner, pino.symbols.writeSym)) owner = Object.getPrototypeOf(owner);
  return [owner, pino.symbols.writeSym];
}

let report: ((logger: object) => void) | undefined;
let isWatching = false;

function watchPackage(folder: string, name: string): void {
  const writer = writerOf(name, createRequire(join(folder, 'package.json')));
  if (writer) patchMethod(writer[0], writer[1] as string, (logger, write) => (report?.(logger), write()));
}

/** The same for winston and for an older pino, which say nothing by themselves. Returns the undo. */
export function watchInstalledLoggers(found: (logger: object) => void): () => void {
  report = found;
  if (!isWatching && seesLoads()) {
    whenLoaded(
      /^(.*node_modules[\\/](?:winston|pino)[^\\/]*)[\\/](?:lib[\\/](winston)|(pino))\.js$/,
      (_, [, folder, ...names]) => watchPackage(folder!, names.join('')),
    );
  } else if (!isWatching) {
    const paths = [['winston'], ['pino'], ['pino-http', 'pino'], ['nestjs-pino', 'pino-http', 'pino']];
    const folders = paths.map(
      (path) =>
        [
          path.reduce<string | undefined>((from, name) => from && packageFolder(name, from), process.cwd()),
          path.at(-1)!,
        ] as const,
    );
    for (const [folder, name] of new Map(folders)) if (folder) watchPackage(folder, name);
  }
  isWatching = true;
  return () => (report = undefined);
}
