import type { HttpStatus, Type } from '@nestjs/common';
import type { Records, Selector } from '../records/selectable-records.js';
import { Logs, type LogSelector } from '../telemetry/logs.js';
import { Spans, type SpanSelector } from '../telemetry/spans.js';
import { wrongSubject, type MatcherResult } from './matcher-result.js';
import { toBeCreatedAt, toHaveStatus, toRedirectTo } from './response-matchers.js';
import { toHaveRow } from './row-matcher.js';

export interface TestbedMatchers<R> {
  /** `t.spans` has a span that matches. */
  toHaveSpan(selector: SpanSelector): R;
  /** `t.logs` has a line that matches. */
  toHaveLogged(selector: LogSelector): R;
  /** The response has this status: `404`, `'NOT_FOUND'` or `'Not Found'`. */
  toHaveStatus(status: number | keyof typeof HttpStatus | (string & {})): R;
  /** The response is a 3xx with this `Location`. */
  toRedirectTo(location: string | RegExp): R;
  /** The response is a 201 with this `Location`. */
  toBeCreatedAt(location?: string | RegExp): R;
  /** `t.database` has a row of the entity, or of the table of that name, with these values. Await it. */
  toHaveRow<E>(
    entity: Type<E> | { options: { name: string } } | string,
    fields?: unknown extends E ? object : { [K in keyof E]?: unknown },
  ): Promise<void>;
}

function hasRecord<T extends object, F>(records: Records<T, F>, selector: Selector<T, F>): MatcherResult {
  const pass = records.filter(selector).length > 0;
  return { pass, message: () => `expected ${pass ? 'no' : 'a'} ${records.explain(selector)}` };
}

export const matchers = {
  toHaveSpan(received: unknown, selector: SpanSelector): MatcherResult {
    if (received instanceof Spans) return hasRecord(received, selector);
    throw wrongSubject('toHaveSpan', 't.spans', received);
  },
  toHaveLogged(received: unknown, selector: LogSelector): MatcherResult {
    if (received instanceof Logs) return hasRecord(received, selector);
    throw wrongSubject('toHaveLogged', 't.logs', received);
  },
  toHaveStatus,
  toRedirectTo,
  toBeCreatedAt,
  toHaveRow,
};
