import type { HttpStatus, Type } from '@nestjs/common';
import type { Records, Selector } from '../records/selectable-records.js';
import { Logs, type LogSelector } from '../telemetry/logs.js';
import { Spans, type SpanSelector } from '../telemetry/spans.js';
import { wrongSubject, type MatcherResult } from './matcher-result.js';
import { toBeCreatedAt, toHaveStatus, toRedirectTo } from './response-matchers.js';
import { toHaveRow } from './row-matcher.js';

/**
 * The matchers that `nest-testbed/vitest` and `nest-testbed/jest` add to `expect`.
 * @example expect(t.logs).not.toHaveLogged({ level: 'error' });
 */
export interface TestbedMatchers<R> {
  /**
   * Checks that `t.spans` has a span that matches.
   * @example expect(t.spans).toHaveSpan({ name: 'order.place', attributes: { 'order.sku': 'tea' } });
   */
  toHaveSpan(selector: SpanSelector): R;
  /**
   * Checks that `t.logs` has a line that matches.
   * @example expect(t.logs).toHaveLogged('Charging 450 cents');
   */
  toHaveLogged(selector: LogSelector): R;
  /**
   * Checks that the response has this status, given as `404`, `'NOT_FOUND'` or `'Not Found'`.
   * @example expect(await t.client.get('/api/products/cocoa')).toHaveStatus(404);
   */
  toHaveStatus(status: number | keyof typeof HttpStatus | (string & {})): R;
  /**
   * Checks that the response is a 3xx with this `Location`.
   * @example expect(response).toRedirectTo('/login');
   */
  toRedirectTo(location: string | RegExp): R;
  /**
   * Checks that the response is a 201 with this `Location`.
   * @example expect(response).toBeCreatedAt('/api/products/coffee');
   */
  toBeCreatedAt(location?: string | RegExp): R;
  /**
   * Checks that `t.database` has a row of the entity, or of the table of that name, with these values. Await
   * it.
   * @example await expect(t.database).toHaveRow(Product, { sku: 'tea', stock: 3 });
   */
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
