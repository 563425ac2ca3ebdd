import { TestbedError } from '../core/errors.js';
import type { Pattern } from '../records/partial-match.js';
import { Recording, type QueryRecord } from '../core/records.js';
import { safeLine } from '../records/redact.js';
import { Records, type Selector } from '../records/selectable-records.js';

/**
 * Selects queries, where a string is a part of the SQL.
 * @example t.queries.one('INSERT INTO "orders"');
 */
export type QuerySelector = Selector<QueryRecord, Pattern<QueryRecord>>;

const TRANSACTION_CONTROL = /^\s*(START|BEGIN|COMMIT|ROLLBACK|SAVEPOINT|RELEASE|SET TRANSACTION)\b/i;

/** A statement without its values. TypeORM writes some numbers into the SQL itself. */
function shapeOf(sql: string): string {
  return sql
    .replace(/("[^"]*"|`[^`]*`)|'(?:[^']|'')*'|\$\d+|\b\d+(?:\.\d+)?\b/g, (_, name?: string) => name ?? '?')
    .replace(/\?(?:\s*,\s*\?)+/g, '?')
    .replace(/\s+/g, ' ');
}

/**
 * The SQL that the running test has made the app run.
 * @example expect(t.queries.filter(/^DELETE/)).toEqual([]);
 */
export class Queries extends Records<QueryRecord, Pattern<QueryRecord>> {
  protected readonly noun = 'query';
  protected override readonly keys = ['sql', 'parameters', 'durationMs', 'error'];

  /**
   * Counts the queries, or those that match.
   * @example expect(t.queries.count('INSERT')).toBe(1);
   */
  count(selector?: QuerySelector): number {
    return (selector === undefined ? this.all() : this.filter(selector)).length;
  }

  /**
   * Runs `block`, and gives the queries made meanwhile.
   * @example const queries = await t.queries.during(() => t.client.get('/api/products'));
   */
  async during(block: () => unknown): Promise<Queries> {
    const earlier = new Set(this.all());
    await block();
    const recording = new Recording<QueryRecord>();
    for (const query of this.all()) if (!earlier.has(query)) recording.add(query);
    return new Queries(() => recording);
  }

  /**
   * Throws if one statement, whatever its values, ran more than `times` times: the mark of N+1.
   * @example t.queries.assertMaxRepeats(1);
   */
  assertMaxRepeats(times: number): void {
    const counts = new Map<string, number>();
    for (const { sql } of this.all()) {
      const shape = shapeOf(sql);
      if (!TRANSACTION_CONTROL.test(sql)) counts.set(shape, (counts.get(shape) ?? 0) + 1);
    }
    const repeated = [...counts].filter(([, count]) => !(count <= times)).toSorted((a, b) => b[1] - a[1]);
    if (repeated.length === 0) return;
    const lines = repeated
      .slice(0, 5)
      .map(([shape, count]) => `  ${count} times: ${safeLine(shortSql(shape), 300)}`);
    throw new TestbedError(
      `expected no statement to run more than ${times} times, and found:\n${lines.join('\n')}\n` +
        `Load the rows in one query, with a join or with IN.`,
    );
  }

  protected nameOf(record: QueryRecord): string {
    return record.sql;
  }

  protected line(record: QueryRecord): string {
    return shortSql(record.sql);
  }
}

/** SQL on one line, without a long column list, which would hide the table and the condition. */
export function shortSql(sql: string): string {
  return sql
    .slice(0, 20_000)
    .replace(/\s+/g, ' ')
    .trim()
    .replace(/\bSELECT ((?:(?! FROM ).){50,}?) FROM /gi, 'SELECT … FROM ');
}
