import { TestbedError } from '../core/errors.js';
import { show, type Pattern } from '../records/partial-match.js';
import type { LogRecord, Recording } from '../core/records.js';
import { Records, type Selector } from '../records/selectable-records.js';

/**
 * Selects log lines, where a string is a part of the message.
 * @example t.logs.one({ context: 'OrdersService', message: /^Charging/ });
 */
export type LogSelector = Selector<LogRecord, Pattern<LogRecord>>;

export function formatLog({ level, context, message, data }: LogRecord): string {
  return `${level.toUpperCase().padEnd(5)} ${context ? `[${context}] ` : ''}${message || data.map((item) => show(item)).join(' ')}`;
}

/**
 * The lines that the running test has made the app log.
 * @example expect(t.logs.filter({ level: 'error' })).toEqual([]);
 */
export class Logs extends Records<LogRecord, Pattern<LogRecord>> {
  protected readonly noun = 'log line';
  protected override readonly keys = ['level', 'message', 'context', 'stack', 'data'];

  /** @internal */
  constructor(
    recording: () => Recording<LogRecord>,
    private readonly tap: (logger: object) => boolean,
  ) {
    super(recording);
  }

  /**
   * Captures a winston or pino logger that the library does not find by itself, until the stop.
   * @example t.logs.capture(logger);
   */
  capture(logger: object): void {
    if (!this.tap(logger)) throw new TestbedError('logs.capture() takes a winston or a pino logger.');
  }

  protected nameOf(record: LogRecord): string {
    return record.message;
  }

  protected line(record: LogRecord): string {
    return formatLog(record);
  }
}
