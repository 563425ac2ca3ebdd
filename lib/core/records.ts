import type { IncomingHttpHeaders } from 'node:http';
import type { Identity } from './identity.js';

/**
 * One line that the app logged.
 * @example const { level, context } = t.logs.one('Charging 450 cents');
 */
export interface LogRecord {
  /** How grave it is, in Nest's words whichever logger wrote it. */
  level: 'verbose' | 'debug' | 'log' | 'warn' | 'error' | 'fatal';
  /** The text of the line. */
  message: string;
  /** The name of the logger, such as `OrdersService`. */
  context?: string;
  /** The stack of the error that was logged. */
  stack?: string;
  /** The further arguments of the call, or the other fields of a structured line. */
  data: unknown[];
}

/**
 * One SQL statement of the app.
 * @example const { sql, parameters } = t.queries.one('INSERT INTO "orders"');
 */
export interface QueryRecord {
  /** The text of the statement, with its placeholders. */
  sql: string;
  /** The values of its placeholders. */
  parameters: unknown[];
  /** How long it took, in milliseconds. */
  durationMs: number;
  /** The driver's error, if it failed. */
  error?: Error;
}

/** One HTTP request to the app, with its response. */
export interface Exchange {
  scheme: 'http' | 'https';
  method: string;
  url: string;
  route?: string;
  requestHeaders: IncomingHttpHeaders;
  requestBody?: unknown;
  /** The test identity that sent it. */
  sender?: Identity;
  status?: number;
  responseHeaders?: Record<string, unknown>;
  responseBody?: string;
  durationMs?: number;
  /** What the app threw, before any filter saw it. */
  exception?: unknown;
  /** The token of the test identity that the request was sent with. */
  token?: string;
  /** Ends the exchange. Both the server and the client call it, and the first one counts. */
  finish(): void;
}

export const RECORD_CAP = 50_000;

/** The records of one kind in one test. */
export class Recording<T extends object> {
  dropped = 0;
  #items: Array<T | (() => T)> = [];
  /** The items before this place have been made. */
  #made = 0;

  get items(): readonly T[] {
    for (const items = this.#items; this.#made < items.length; this.#made++) {
      const item = items[this.#made]!;
      if (typeof item === 'function') items[this.#made] = item();
    }
    return this.#items as T[];
  }

  /** A function makes its record at the first look at the records, which most tests never take. */
  add(item: T | (() => T)): void {
    if (this.#items.length < RECORD_CAP) this.#items.push(item);
    else this.dropped++;
  }

  clear(): void {
    this.#items = [];
    this.#made = this.dropped = 0;
  }
}

/** Each failed query's record, by the driver's error. */
export const recordsByError = new WeakMap<object, QueryRecord>();
