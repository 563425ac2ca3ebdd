import { ConsoleLogger, Logger, type LoggerService } from '@nestjs/common';
import { isError } from '../core/errors.js';
import { show } from '../records/partial-match.js';
import { assign, sharedPatch } from '../node/patch.js';
import type { LogRecord } from '../core/records.js';
import { installedLogger } from '../internals/nest.js';
import { forwardSilently, recordLog } from './log-sink.js';

const LEVELS = ['verbose', 'debug', 'log', 'warn', 'error', 'fatal'] as const;

const isStack = (value: unknown): value is string => typeof value === 'string' && /\n\s+at .+/.test(value);

/** Reads Nest's convention: a last string is the context, and an error's stack comes before it. */
function toRecord(level: LogRecord['level'], [message, ...rest]: unknown[], ownContext?: string): LogRecord {
  const last = rest.at(-1);
  const context = typeof last === 'string' && !isStack(last) ? (rest.pop() as string) : ownContext;
  const severe = level === 'error' || level === 'fatal';
  const given =
    rest.find(isStack) ?? (severe && typeof rest.at(-1) === 'string' ? (rest.at(-1) as string) : undefined);
  const stack = given ?? [message, ...rest].find(isError)?.stack;
  const text = typeof message === 'string' ? message : isError(message) ? message.message : show(message);
  const data = rest.filter((item) => item !== undefined && item !== given);
  if (typeof message === 'object' && message !== null) data.unshift(message);
  return { level, message: text, context, stack, data };
}

function throughLogger(level: LogRecord['level'], args: unknown[]): void {
  recordLog(toRecord(level, args));
  const installed: LoggerService | undefined = installedLogger();
  if (!installed || installed instanceof Logger) return;
  if (installed.constructor !== ConsoleLogger)
    forwardSilently(() => installed[level]?.(args[0], ...args.slice(1)));
}

/** Records each call of Nest's loggers, whatever logger and levels the app has set. */
export const captureNestLogger = sharedPatch(() =>
  LEVELS.flatMap((level) => [
    assign(Logger, level, (...args: unknown[]) => throughLogger(level, args)),
    assign(
      Logger.prototype,
      level,
      function (this: { context?: string }, message: unknown, ...rest: unknown[]) {
        const padded = level === 'error' && rest.length === 0 ? [undefined] : rest;
        throughLogger(level, this.context ? [message, ...padded, this.context] : [message, ...rest]);
      },
    ),
    assign(ConsoleLogger.prototype, level, function (this: { context?: string }, ...args: unknown[]) {
      recordLog(toRecord(level, args, this.context));
    }),
  ]),
);
