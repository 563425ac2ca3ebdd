import { codeOf } from '../../../core/errors.js';
import type { Connection } from '../../drivers/driver.js';
import { jsonOf } from '../../sql/json.js';
import { touches } from '../../sql/statement.js';
import type { AppTransaction } from './app-transaction.js';
import type { Dialect, Limit, Request } from './dialect.js';
import type { Effect, Savepoint, Savepoints } from './savepoints.js';
import type { SessionSettings } from './session-settings.js';

export interface SessionParts {
  dialect: Dialect;
  settings: SessionSettings;
  /** A second connection, which sees only the baseline. */
  obtainAnother(): Promise<Connection>;
  violate(limit: Limit, sql: string): void;
}

/** How to run a statement that may see what production would hide from it. */
export type Send = () => Promise<unknown>;

const SEES_UNCOMMITTED =
  "this statement sees another transaction's uncommitted work, as they share one connection.";
const SEES_LATER =
  "this statement sees a change made after its transaction's snapshot, as there is one connection.";
const WOULD_WAIT = 'this statement asks for row locks while another transaction has some on the same table.';
const VOLATILE = /\b(now|rand(om)?|\w*uuid\w*|clock_timestamp|\w*sleep|last_insert_id)\s*\(|\bcurrent_time/i;
const BY_KEY = /\bWHERE\s+\S+\s*(=|IN\b)/i;

/**
 * On one connection, every statement sees everything. For a statement that may so see too much, this finds
 * the state that production would show it. When the test later rolls back past that state, the statement
 * runs once more there, and a different answer fails the test.
 */
export class Visibility {
  constructor(
    private readonly parts: SessionParts,
    private readonly savepoints: Savepoints,
  ) {}

  /** `others` are the open transactions but `own`. */
  sendFor(request: Request, own: AppTransaction, others: AppTransaction[]): Send {
    const { savepoints } = this;
    const { violate, obtainAnother, settings } = this.parts;
    const { statement, query, parameters } = request;
    const plain: Send = () => savepoints.send(query, parameters);
    const isRead = statement.kind === 'read';
    const snapshot = isRead && savepoints.has(own.snapshot) ? own.snapshot : undefined;
    const from = savepoints.oldest([snapshot, ...others.map((other) => other.start)]);
    if (!from || !['read', 'lock', 'write'].includes(statement.kind)) return plain;

    const sinceSnapshot = snapshot ? savepoints.effectsSince(snapshot) : [];
    const isHidden = (effect: Effect): boolean =>
      effect.by !== own && (effect.by.open || sinceSnapshot.includes(effect));
    const seen = (effect: Effect): boolean => touches(statement, effect.statement);
    const changes = (effect: Effect): boolean => effect.statement.kind !== 'lock';
    const since = savepoints.effectsSince(from);
    const hidden = since.filter(isHidden);
    if (statement.kind === 'lock' && hidden.some(seen)) violate({ why: WOULD_WAIT }, statement.sql);
    if (!hidden.some(changes)) return plain;

    const why = hidden.some((effect) => effect.by.open) ? SEES_UNCOMMITTED : SEES_LATER;
    const exposed = hidden.filter(changes).some(seen);
    const visible = since.filter((effect) => !isHidden(effect) && changes(effect));
    // A stream cannot be run a second time.
    if (isRead ? visible.some(seen) || (typeof query !== 'string' && query.streams) : visible.length > 0) {
      // No savepoint has the visible changes without the hidden ones, so the tables' names must decide.
      const reloadsOwnRow =
        BY_KEY.test(statement.bare) && visible.some((effect) => effect.by === own && seen(effect));
      if (isRead && exposed && !reloadsOwnRow) violate({ why }, statement.sql);
      return plain;
    }
    const earlier = savepoints
      .effectsSince(savepoints.first!)
      .filter((effect) => !isHidden(effect) && changes(effect));
    // Another connection would lack a client's settings.
    if (!isRead || !exposed || earlier.some(seen) || !settings.isEmpty)
      return this.#checked(plain, request, from, why);

    // Its tables are still as in the baseline, so another connection has production's answer.
    const elsewhere: Send = async () => {
      const other = await obtainAnother();
      return other.send(query, parameters).finally(() => other.close());
    };
    return this.#checked(elsewhere, request, from, why);
  }

  #checked(run: Send, { statement, query, parameters }: Request, at: Savepoint, why: string): Send {
    const { dialect, violate } = this.parts;
    const comparesRows = statement.kind !== 'write' && !VOLATILE.test(statement.bare);
    const answerOf = (result: Promise<unknown>): Promise<string> =>
      result.then(
        (value) => {
          const { rows, count } = dialect.outcome(value);
          if (!comparesRows || !Array.isArray(rows)) return String(count);
          return rows.map(jsonOf).toSorted().join();
        },
        (error: unknown) => `error ${String(codeOf(error))}`,
      );
    return async () => {
      const result = run();
      const given = await answerOf(result);
      at.checks.push(async () => {
        if ((await answerOf(this.savepoints.send(query, parameters))) !== given)
          violate({ why }, statement.sql);
      });
      return result;
    };
  }
}
