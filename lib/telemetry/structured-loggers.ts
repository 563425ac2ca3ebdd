import { show } from '../records/partial-match.js';
import { sharedPatch } from '../node/patch.js';
import type { LogRecord } from '../core/records.js';
import {
  divertOutput,
  outputOwnerOf,
  watchInstalledLoggers,
  watchPino,
  type Line,
} from '../internals/loggers.js';
import { recordLog } from './log-sink.js';

// The names of pino, winston and syslog.
const BY_NAME: Array<[RegExp, LogRecord['level']]> = [
  [/^(fatal|emerg\w*|alert|crit\w*)$/i, 'fatal'],
  [/^err(or)?$/i, 'error'],
  [/^warn(ing)?$/i, 'warn'],
  [/^(info|notice|log|http)$/i, 'log'],
  [/^debug$/i, 'debug'],
  [/^(trace|silly|verbose)$/i, 'verbose'],
];
const BY_TENS = ['verbose', 'verbose', 'debug', 'log', 'warn', 'error', 'fatal'] as const;

function receive({ level, severity, message = '', stack: ofError, fields: all }: Line): void {
  const { context, stack, req, ...fields } = all;
  // pino-http starts every line with the whole request, which would push the line's own fields out of the report.
  const others = Object.entries({ ...fields, ...(req !== undefined && { req }) });
  recordLog({
    level: BY_NAME.find(([name]) => name.test(level))?.[1] ?? BY_TENS[Math.floor(severity / 10)] ?? 'fatal',
    message: typeof message === 'string' ? message : show(message),
    context: context ?? fields.name,
    stack: stack ?? ofError,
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
  watchInstalledLoggers(captureLogger),
  () => {
    for (const undo of diverted.values()) undo();
    diverted.clear();
  },
]);
