import { types } from 'node:util';
import { until } from '../node/real-time.js';
import { TestbedError } from '../core/errors.js';
import { editDistance, lowest, noSuchKey } from './nearest.js';
import { differences, isMatcher, show } from './partial-match.js';
import { RECORD_CAP, type Recording } from '../core/records.js';
import { safeLine } from './redact.js';

/**
 * Selects records by a name, a RegExp for the name, some of the fields, or a predicate.
 * @example t.queries.filter((query) => query.durationMs > 100);
 */
export type Selector<T, Fields> = string | RegExp | Fields | ((record: T) => boolean);

const LISTED = 20;

/**
 * The records of one kind that the running test has caused.
 * @example const { message } = t.logs.one({ context: 'OrdersService' });
 */
export abstract class Records<T extends object, Fields> {
  /** @internal */
  constructor(private readonly recording: () => Recording<T>) {}

  protected abstract readonly noun: string;
  /** The keys that a record can have, where they are fixed. */
  protected readonly keys: string[] | undefined;
  protected abstract nameOf(record: T): string;
  protected abstract line(record: T): string;

  protected hasName(record: T, name: string): boolean {
    return this.nameOf(record).includes(name);
  }

  protected differences(record: T, fields: Fields): string[] {
    return differences(record, fields);
  }

  /**
   * Gives every record so far, oldest first.
   * @example expect(t.mail.all()).toEqual([]);
   */
  all(): T[] {
    const { items, dropped } = this.recording();
    if (dropped === 0) return [...items];
    throw new TestbedError(
      `cannot tell which ${this.noun} records there are: the test made ${RECORD_CAP + dropped}, and only ` +
        `${RECORD_CAP} are kept. Call clear() before the part that you assert on.`,
    );
  }

  /**
   * Gives the records that match.
   * @example expect(t.logs.filter({ level: 'error' })).toEqual([]);
   */
  filter(selector: Selector<T, Fields>): T[] {
    const keys = typeof selector === 'object' && !isMatcher(selector) ? Object.keys(selector ?? {}) : [];
    const unknown = this.keys && keys.find((key) => !this.keys!.includes(key));
    if (unknown) throw noSuchKey(`a ${this.noun}`, unknown, new Map(this.keys.map((key) => [key, 'field'])));
    return this.all().filter((record) => this.misses(record, selector).length === 0);
  }

  /**
   * Gives the one record that matches, and throws if there are none or several.
   * @example const { links } = t.mail.one({ to: 'customer@example.com' });
   */
  one(selector: Selector<T, Fields>): T {
    const found = this.filter(selector);
    if (found.length === 1) return found[0]!;
    throw new TestbedError(`expected one ${this.explain(selector)}`);
  }

  /**
   * Gives the first record that matches, as soon as there is one. It fails after `timeout` milliseconds, by
   * default 2000.
   * @example const mail = await t.mail.waitFor('Your receipt');
   */
  async waitFor(selector: Selector<T, Fields>, { timeout = 2000 }: { timeout?: number } = {}): Promise<T> {
    // A waiter that outlives its test must not see the next one's records.
    const recording = this.recording();
    const own = Object.create(this, { recording: { value: () => recording } }) as this;
    if (await until(timeout, () => own.filter(selector).length > 0)) return own.filter(selector)[0]!;
    throw new TestbedError(`waited ${timeout} ms for a ${own.explain(selector)}`);
  }

  /**
   * Forgets the records so far.
   * @example t.queries.clear();
   */
  clear(): void {
    this.recording().clear();
  }

  /** @internal What was looked for, what there is, and the nearest miss. */
  explain(selector: Selector<T, Fields>): string {
    const all = this.all();
    const found = this.filter(selector);
    const listed = found.length > 0 ? found : all;
    const lines = [
      `${this.noun} matching ${safeLine(show(selector), 400)}, and found ${found.length}.`,
      listed.length === 0 ? 'Nothing was recorded.' : found.length > 0 ? 'Matching:' : 'Recorded:',
      ...listed.slice(0, LISTED).map((record) => `  ${safeLine(this.line(record))}`),
      ...(listed.length > LISTED ? [`  … and ${listed.length - LISTED} more`] : []),
    ];
    if (found.length === 0 && all.length > 0 && typeof selector !== 'function') {
      const wanted =
        typeof selector === 'string' ? selector : types.isRegExp(selector) ? selector.source : '';
      const name = String(wanted || Object.values(selector as object)[0]);
      const distance = (record: T): number =>
        this.misses(record, selector).length * 1000 + editDistance(name, this.nameOf(record));
      const [nearest] = lowest(all.slice(0, 2000), distance, 1) as [T];
      lines.push(`Nearest: ${safeLine(this.line(nearest))}`);
      lines.push(...this.misses(nearest, selector).map((miss) => `  ${safeLine(miss, 400)}`));
    }
    return lines.join('\n');
  }

  protected misses(record: T, selector: Selector<T, Fields>): string[] {
    if (typeof selector === 'function')
      return (selector as (record: T) => boolean)(record) ? [] : ['no match'];
    if (typeof selector === 'string') {
      return this.hasName(record, selector) ? [] : differences(this.nameOf(record), selector, 'it');
    }
    if (types.isRegExp(selector)) return differences(this.nameOf(record), selector, 'it');
    if (typeof selector === 'object' && selector !== null)
      return this.differences(record, selector as Fields);
    throw new TestbedError(
      `${show(selector)} is not a selector. Give a name, a RegExp, an object or a function.`,
    );
  }
}
