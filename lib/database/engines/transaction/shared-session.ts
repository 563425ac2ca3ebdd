import { within } from '../../../node/real-time.js';
import type { TestbedError } from '../../../core/errors.js';
import { brokenIsolation, leftOpen, testHasEnded } from '../../sql/broken-isolation.js';
import type { Connection } from '../../drivers/driver.js';
import { changesSession, isPlain, statementOf, type Statement } from '../../sql/statement.js';
import type { Limit, Request } from './dialect.js';
import { Imitation } from './imitation.js';
import { LockedRows } from './locked-rows.js';
import type { WithSettings } from './session-settings.js';
import { callerOf, Turns, type Caller } from './turns.js';
import type { SessionParts } from './visibility.js';

type SessionClient = Caller['client'] &
  WithSettings & {
    revoke(): void;
    /** Notes what a statement that has succeeded did to the client's session. */
    keep(request: Request, options: { rollbackUndoes: boolean }): void;
  };

interface SessionOptions extends Omit<SessionParts, 'violate'> {
  /** Prepares to recover from a commit. Without it, a statement that commits is refused. */
  beforeEscape: (() => Promise<void>) | undefined;
}

const STREAM_LIMIT_MS = 2000;

const BEHIND_STREAM: Limit = {
  why: 'this statement waits for a stream that has the one connection, and that is not being read to its end.',
};
const LOCKED_TWICE: Limit = {
  why: 'this statement got a row that a parallel transaction had locked, and that production would have skipped.',
};
const COMMITS: Limit = { why: "this statement commits the test's transaction implicitly.", use: 'perTest' };
const DIRECT: Limit = { why: 'this statement goes straight to the driver, past the isolation.' };
const ROLLBACK: Request = {
  statement: statementOf('ROLLBACK', 'standard'),
  query: 'ROLLBACK',
  parameters: undefined,
};

/** The one connection of a test under the transaction strategy, which all clients share. */
export class SharedSession {
  /** The first thing that the test did and that one connection cannot do truly. */
  violation: TestbedError | undefined;
  /** The transaction has been committed, and the database no longer holds the baseline. */
  escaped = false;
  /** The connection has state that a rollback does not remove. */
  tainted = false;
  /** Only stored code could have given it such state. */
  isPlain = true;
  readonly #turns = new Turns();
  readonly #imitation: Imitation;
  /** Counts the tests, so that a statement that waited past the end of its own is refused. */
  #epoch = 0;
  readonly #lockedRows = new LockedRows();
  #stream: Promise<unknown> | undefined;
  #writes = 0;

  constructor(
    readonly connection: Connection,
    private readonly options: SessionOptions,
  ) {
    const violate = (limit: Limit, sql: string): void => void this.#violate(limit, sql);
    this.#imitation = new Imitation(connection, this.#turns, { ...options, violate });
  }

  get hasOpenTransaction(): boolean {
    return this.#imitation.transactions.size > 0;
  }

  get isBusy(): boolean {
    return this.#turns.busy;
  }

  get hasBaseline(): boolean {
    return !!this.#imitation.baseline;
  }

  #violate({ why, use }: Limit, sql: string): TestbedError {
    const error = brokenIsolation('transaction', why, sql, use);
    this.violation ??= error;
    return error;
  }

  async run(client: SessionClient, request: Request): Promise<unknown> {
    const caller = callerOf(client);
    const epoch = this.#epoch;
    const { statement, query } = request;
    this.#lockedRows.arrives(client, this.#imitation.transactions);
    if (this.#stream && !(await within(STREAM_LIMIT_MS, this.#stream)))
      throw this.#violate(BEHIND_STREAM, statement.sql);
    const turn = this.#turns.take(caller);
    if (turn) await turn;
    try {
      if (epoch !== this.#epoch) throw testHasEnded(statement.sql);
      const { settings } = this.options;
      const { savepoints } = this.#imitation;
      const switching = settings.switchTo(client, savepoints, { inTransaction: !!savepoints.first });
      if (switching) await switching;
      const whole = !statement.parts || (request.parameters as unknown[] | undefined)?.length;
      const running = whole ? this.#one(caller, request) : this.#several(caller, request);
      if (typeof query !== 'string' && query.streams) this.#stream = running.catch(() => {});
      const result = await running;
      this.#ran(client, request, result);
      return result;
    } finally {
      this.#stream = undefined;
      this.#turns.done();
    }
  }

  #ran(client: SessionClient, request: Request, result: unknown): void {
    const { dialect } = this.options;
    const { statement } = request;
    const before = client.lasting;
    client.keep(request, { rollbackUndoes: dialect.abortsOnError });
    // After a rollback the list is an earlier one, which the connection has yet to get.
    if (client.lasting !== before && statement.kind !== 'rollback')
      this.options.settings.adopt(client, { inTransaction: true });
    if (statement.kind === 'write') this.#writes++;
    const own = this.#imitation.transactions.get(client);
    if (this.#lockedRows.clashes(client, own, statement, () => dialect.outcome(result).rows))
      this.#violate(LOCKED_TWICE, statement.sql);
  }

  /** What may explain a failure of the running test. */
  get hint(): string | undefined {
    return this.#writes > 1 ? this.options.dialect.hint : undefined;
  }

  /** A text of several statements. Where none is about transactions, it goes whole, and fails whole. */
  async #several(caller: Caller, request: Request): Promise<unknown> {
    const { query } = request;
    const parts = request.statement.parts!;
    const plain = parts.every(
      (part) =>
        ['read', 'lock', 'write', 'schema'].includes(part.kind) &&
        !this.options.dialect.commits?.(part) &&
        !this.options.dialect.refuses(part),
    );
    if (plain) return this.#one(caller, request).finally(() => this.options.dialect.forgetSchema?.());
    const results: unknown[] = [];
    for (const statement of parts)
      results.push(
        await this.#one(caller, {
          statement,
          query: typeof query === 'string' ? statement.sql : { ...query, text: statement.sql },
          parameters: undefined,
        }),
      );
    return this.options.dialect.joinResults(results);
  }

  #one(caller: Caller, request: Request): Promise<unknown> {
    const { statement, query, parameters } = request;
    this.tainted ||= changesSession(statement);
    this.isPlain &&= isPlain(statement);
    // The test has failed already, and what it does from here on is thrown away with the database.
    if (this.escaped) return this.connection.send(query, parameters);
    const limit = this.options.dialect.refuses(statement);
    if (limit) return Promise.reject(this.#violate(limit, statement.sql));
    const commits = this.options.dialect.commits?.(statement);
    return commits ? this.#mayCommit(caller, request, commits) : this.#imitation.run(caller, request);
  }

  async #mayCommit(caller: Caller, request: Request, commits: 'always' | 'maybe'): Promise<unknown> {
    const { sql } = request.statement;
    const { savepoints, transactions } = this.#imitation;
    const { beforeEscape } = this.options;
    if (!beforeEscape && commits === 'always') throw this.#violate(COMMITS, sql);
    await beforeEscape?.();
    try {
      savepoints.current();
      await savepoints.send('SAVEPOINT testbed_probe');
      return await this.#imitation.run(caller, request);
    } finally {
      // A commit takes the savepoints with it.
      await savepoints.send('RELEASE SAVEPOINT testbed_probe').catch(() => {
        this.#violate(COMMITS, sql);
        [this.escaped, this.tainted] = [true, true];
        transactions.clear();
        this.#turns.flush();
      });
    }
  }

  /** A stream's rows are not seen, so it may only read. */
  allowStream({ kind, sql }: Statement): void {
    if (kind !== 'read') throw this.#violate(DIRECT, sql);
  }

  /** A client is back in its pool, or has `closed`, which rolls back in production too. */
  released(client: SessionClient, { closed = false }: { closed?: boolean } = {}): void {
    this.#imitation.locks.forget(client);
    const open = this.#imitation.transactions.get(client);
    if (!open) return;
    if (!closed) this.violation ??= leftOpen(open.lastSql);
    this.run(client, ROLLBACK).catch(() => {}); // Only the test's end can come between.
  }

  /** From now on, the end of a test goes back to this state, and the transaction stays open. */
  keepAsBaseline(): void {
    this.#imitation.baseline = this.#imitation.savepoints.current();
  }

  /** Cuts off what the test left running. `stuck`: a statement still has the connection. */
  async endTest(): Promise<{ stuck: boolean; used: boolean }> {
    const { transactions, savepoints, baseline } = this.#imitation;
    this.#epoch++;
    const stuck = this.#turns.busy;
    for (const [client, open] of transactions) {
      this.violation ??= leftOpen(open.lastSql);
      (client as SessionClient).revoke();
    }
    transactions.clear();
    this.#lockedRows.clear();
    this.#writes = 0;
    this.close();
    if (!stuck && !this.escaped && savepoints.first) {
      await (baseline ? savepoints.rollBackTo(baseline) : savepoints.runChecks(savepoints.first));
    }
    return { stuck, used: stuck || !!savepoints.first };
  }

  /** Refuses the statements that are waiting. */
  close(): void {
    this.#epoch++;
    this.#turns.flush();
  }
}
