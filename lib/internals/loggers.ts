// The private parts of pino and winston. Checked against pino 10 and winston 3.
import { subscribe, unsubscribe } from 'node:diagnostics_channel';
import { assign } from '../core/patch.js';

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
