import { show } from '../core/partial-match.js';
import { sharedPatch } from '../core/patch.js';
import type { LogRecord } from '../core/records.js';
import {
  divertOutput,
  outputOwnerOf,
  watchInstalledLoggers,
  watchPino,
  type Line,
} from '../internals/loggers.js';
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

const ROUTINE_FIELDS = ['time', 'pid', 'hostname'];

function receive({ level, msg, message, context, stack, req, ...fields }: Line): void {
  // pino-http starts every line with the whole request, which would push the line's own fields out of the report.
  const others = Object.entries({ ...fields, ...(req !== undefined && { req }) }).filter(
    ([name]) => !ROUTINE_FIELDS.includes(name),
  );
  const text: unknown = msg ?? message ?? '';
  recordLog({
    level: LEVELS[level] ?? 'log',
    message: typeof text === 'string' ? text : show(text),
    context: context ?? fields.name,
    stack: stack ?? fields.err?.stack,
    data: others.length > 0 ? [Object.fromEntries(others)] : [],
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
  ...watchInstalledLoggers(captureLogger),
  () => {
    for (const undo of diverted.values()) undo();
    diverted.clear();
  },
]);
