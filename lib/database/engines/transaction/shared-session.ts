import type { TestbedError } from '../../../core/errors.js';
import type { Connection } from '../../../internals/typeorm-pools.js';
import { brokenIsolation, leftOpen, testHasEnded } from '../../broken-isolation.js';
import { changesSession, statementOf, type Statement } from '../../statement.js';
import type { Dialect, Limit, Request } from './dialect.js';
import { Imitation } from './imitation.js';
import { callerOf, Turns, type Caller } from './turns.js';

type Runner = Caller['runner'] & { revoke(): void };

export interface SessionOptions {
  obtainAnother: (() => Promise<Connection>) | undefined;
  /** Prepares to recover from a commit. Without it, a statement that commits is refused. */
  beforeEscape: (() => Promise<void>) | undefined;
}

const COMMITS: Limit = { why: "this statement commits the test's transaction implicitly.", use: 'perTest' };
const DIRECT: Limit = {
  why: 'this statement goes straight to the driver, past the isolation.',
  use: 'reset',
};
const ROLLBACK: Request = {
  statement: statementOf('ROLLBACK', 'standard'),
  query: 'ROLLBACK',
  parameters: undefined,
};

/** The one connection of a test under the transaction strategy, which all query runners share. */
export class SharedSession {
  /** The first thing that the test did and that one connection cannot do truly. */
  violation: TestbedError | undefined;
  /** The transaction has been committed, and the database no longer holds the baseline. */
  escaped = false;
  /** The connection has state that a rollback does not remove. */
  tainted = false;
  readonly #turns = new Turns();
  readonly #imitation: Imitation;
  /** Counts the tests, so that a statement that waited past the end of its own is refused. */
  #epoch = 0;

  constructor(
    readonly connection: Connection,
    private readonly dialect: Dialect,
    private readonly options: SessionOptions,
  ) {
    this.#imitation = new Imitation({
      connection,
      dialect,
      turns: this.#turns,
      obtainAnother: options.obtainAnother,
      violate: (limit, sql) => this.#violate(limit, sql),
    });
  }

  get hasOpenTransaction(): boolean {
    return this.#imitation.transactions.size > 0;
  }

  get hasBaseline(): boolean {
    return !!this.#imitation.baseline;
  }

  #violate({ why, use }: Limit, sql: string): TestbedError {
    const error = brokenIsolation('transaction', why, sql, use);
    this.violation ??= error;
    return error;
  }

  async run(runner: Runner, request: Request): Promise<unknown> {
    const caller = callerOf(runner);
    const epoch = this.#epoch;
    const turn = this.#turns.take(caller);
    if (turn) await turn;
    try {
      if (epoch !== this.#epoch) throw testHasEnded(request.statement.sql);
      const { parts } = request.statement;
      if (!parts || (request.parameters as unknown[] | undefined)?.length)
        return await this.#one(caller, request);
      return await this.#several(caller, request);
    } finally {
      this.#turns.done();
    }
  }

  /** A text of several statements. Where none is about transactions, it goes whole, and fails whole. */
  async #several(caller: Caller, request: Request): Promise<unknown> {
    const parts = request.statement.parts!;
    const plain = parts.every(
      (part) =>
        ['read', 'lock', 'write', 'schema'].includes(part.kind) &&
        !this.dialect.commits?.(part) &&
        !this.dialect.refuses(part),
    );
    if (plain) return this.#one(caller, request).finally(() => this.dialect.forgetSchema?.());
    const results: unknown[] = [];
    for (const statement of parts)
      results.push(await this.#one(caller, { statement, query: statement.sql, parameters: undefined }));
    return this.dialect.joinResults(results);
  }

  #one(caller: Caller, request: Request): Promise<unknown> {
    const { statement, query, parameters } = request;
    this.tainted ||= changesSession(statement);
    // The test has failed already, and what it does from here on is thrown away with the database.
    if (this.escaped) return this.connection.send(query, parameters);
    const limit = this.dialect.refuses(statement);
    if (limit) return Promise.reject(this.#violate(limit, statement.sql));
    const commits = this.dialect.commits?.(statement);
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

  /** What goes straight to the driver is not imitated, so it may only read. */
  allowDirect(runner: Runner, { kind, sql }: Statement): void {
    if (kind !== 'read') throw this.#violate(DIRECT, sql);
    const { savepoints, transactions } = this.#imitation;
    // While a statement is under way, the state that a savepoint would have is not known.
    if (this.dialect.abortsOnError && savepoints.first && !this.#turns.busy)
      savepoints.beforeUnseenRead({ recover: !transactions.has(runner) });
  }

  /** A query runner has been released. */
  released(runner: Runner): void {
    this.#imitation.locks.forget(runner);
    const open = this.#imitation.transactions.get(runner);
    if (!open) return;
    this.violation ??= leftOpen(open.lastSql);
    this.run(runner, ROLLBACK).catch(() => {}); // The test fails for the transaction in any case.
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
    for (const [runner, open] of transactions) {
      this.violation ??= leftOpen(open.lastSql);
      (runner as Runner).revoke();
    }
    transactions.clear();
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
