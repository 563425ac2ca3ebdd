import { show } from '../core/partial-match.js';
import { sharedPatch } from '../core/patch.js';
import type { LogRecord } from '../core/records.js';
import { divertOutput, outputOwnerOf, watchPino, type Line } from '../internals/loggers.js';
import { recordLog } from './log-sink.js';

// pino's levels by number and by name, then winston's others.
const LEVELS: Record<string, LogRecord['level']> = {
  10: 'verbose',
  20: 'debug',
  40: 'warn',
  50: 'error',
  60: 'fatal',
  trace: 'verbose',
  debug: 'debug',
  warn: 'warn',
  error: 'error',
  fatal: 'fatal',
  silly: 'verbose',
  verbose: 'verbose',
};

function receive({
  level,
  msg,
  message,
  context,
  stack,
  time: _,
  pid: __,
  hostname: ___,
  ...fields
}: Line): void {
  const text: unknown = msg ?? message ?? '';
  recordLog({
    level: LEVELS[level] ?? 'log',
    message: typeof text === 'string' ? text : show(text),
    context: context ?? fields.name,
    stack: stack ?? fields.err?.stack,
    data: Object.keys(fields).length > 0 ? [Object.fromEntries(Object.entries(fields))] : [],
  });
}

const diverted = new Map<object, () => void>();

/** Captures a pino or winston logger while any app runs. False if it is neither. */
export function captureLogger(logger: object): boolean {
  const owner = outputOwnerOf(logger);
  if (owner && !diverted.has(owner)) diverted.set(owner, divertOutput(owner, receive));
  return !!owner;
}

export const captureStructuredLoggers = sharedPatch(() => [
  watchPino(captureLogger),
  () => {
    for (const undo of diverted.values()) undo();
    diverted.clear();
  },
]);
