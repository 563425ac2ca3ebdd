import type { Connection } from '../../drivers/driver.js';
import { namesIn, touches } from '../../sql/statement.js';
import { AppTransaction } from './app-transaction.js';
import type { Request } from './dialect.js';
import { NamedLocks } from './named-locks.js';
import { Savepoints, type Savepoint } from './savepoints.js';
import type { Caller, Turns } from './turns.js';
import { Visibility, type SessionParts } from './visibility.js';

type SessionClient = Caller['client'];

const WRITE_LOST =
  "this write outlives another transaction's rollback in production, and one connection undoes it.";
const LOCK_SHARED = 'another connection holds this advisory lock, and here there is only one connection.';

/** Imitates the transactions of many connections with the savepoints of one. Gets one statement at a time. */
export class Imitation {
  readonly transactions = new Map<SessionClient, AppTransaction>();
  readonly savepoints: Savepoints;
  readonly locks = new NamedLocks();
  /** The state that each test starts from, where the transaction spans the suite. */
  baseline: Savepoint | undefined;
  /** What a SET TRANSACTION asked of a client's next transaction. */
  readonly #nextModes = new WeakMap<SessionClient, Request>();
  readonly #visibility: Visibility;
  #single: AppTransaction | undefined;

  constructor(
    connection: Connection,
    private readonly turns: Turns,
    private readonly parts: SessionParts,
  ) {
    const { dialect, settings } = parts;
    const isHeld = (savepoint: Savepoint): boolean =>
      savepoint === this.baseline ||
      [this.#single, ...this.transactions.values()].some((each) => each?.holds(savepoint));
    this.savepoints = new Savepoints(connection, dialect, isHeld, () => settings.rolledBack());
    this.#visibility = new Visibility(parts, this.savepoints);
  }

  run(caller: Caller, request: Request): Promise<unknown> {
    const { kind } = request.statement;
    const own = this.transactions.get(caller.client);
    if (own?.aborted && !['commit', 'rollback', 'rollbackTo'].includes(kind))
      return Promise.reject(this.parts.dialect.error('aborted'));
    switch (kind) {
      case 'begin':
      case 'mode':
      case 'commit':
      case 'rollback':
        return this.#control(caller.client, own, request);
      case 'savepoint':
      case 'release':
      case 'rollbackTo':
        return this.#savepoint(caller, own, request);
      default:
        return own ? this.#execute(caller, own, request) : this.#executeAlone(caller, request);
    }
  }

  async #control(client: SessionClient, own: AppTransaction | undefined, request: Request): Promise<unknown> {
    const { dialect } = this.parts;
    const { kind, bare } = request.statement;
    if (kind === 'begin') {
      if (own && dialect.beginCommits) await this.#finish(client, own, { commits: true });
      if (!this.transactions.has(client)) this.#begin(client, request);
      return dialect.emptyResult('BEGIN');
    }
    if (kind === 'mode') {
      if (own) own.setMode(request.statement);
      else if (dialect.beginCommits) this.#nextModes.set(client, request);
      return dialect.emptyResult('SET');
    }
    const commits = kind === 'commit' && !own?.aborted;
    if (own) await this.#finish(client, own, { commits });
    if (own && /\bAND\s+CHAIN\b/i.test(bare)) this.#begin(client, request);
    return dialect.emptyResult(commits ? 'COMMIT' : 'ROLLBACK');
  }

  #begin(client: SessionClient, request: Request): void {
    const transaction = new AppTransaction({
      explicit: true,
      repeatable: this.parts.dialect.repeatableByDefault,
    });
    for (const each of [this.#nextModes.get(client), request]) if (each) transaction.setMode(each.statement);
    this.#nextModes.delete(client);
    this.transactions.set(client, transaction);
  }

  async #savepoint(caller: Caller, own: AppTransaction | undefined, request: Request): Promise<unknown> {
    const { dialect } = this.parts;
    const { kind, bare } = request.statement;
    const name = namesIn(bare).at(-1)!;
    const outside = !own && dialect.error('noTransaction');
    if (outside) throw outside;
    const at = own?.named.findLastIndex((each) => each.name === name) ?? -1;
    if (kind === 'savepoint') {
      if (own) this.turns.hold(caller);
      own?.named.push({ name, savepoint: this.savepoints.current() });
    } else if (!own || at < 0) {
      // The server has no savepoint of that name either, and gives the real error.
      return own ? this.#execute(caller, own, request) : this.#executeAlone(caller, request);
    } else if (kind === 'release') {
      own.named.length = at;
    } else {
      own.named.length = at + 1;
      own.aborted = false;
      await this.#undo(own, own.named[at]!.savepoint);
    }
    return dialect.emptyResult(kind === 'rollbackTo' ? 'ROLLBACK' : kind.toUpperCase());
  }

  async #executeAlone(caller: Caller, request: Request): Promise<unknown> {
    const own = (this.#single = new AppTransaction({ explicit: false, repeatable: false }));
    try {
      const result = await this.#execute(caller, own, request);
      await this.#commit(own);
      return result;
    } catch (error) {
      const limit = this.parts.dialect.limitIn?.(error);
      if (limit) this.parts.violate(limit, request.statement.sql);
      throw error;
    } finally {
      own.open = false;
      this.#single = undefined;
    }
  }

  async #execute(caller: Caller, own: AppTransaction, request: Request): Promise<unknown> {
    const { dialect, violate } = this.parts;
    const { savepoints } = this;
    const { statement } = request;
    const isRead = statement.kind === 'read';
    own.lastSql = statement.sql;
    if (own.explicit && (!isRead || own.repeatable)) this.turns.hold(caller);
    if (this.locks.clashes(caller.client, own, request)) violate({ why: LOCK_SHARED }, statement.sql);
    if (!savepoints.first) savepoints.current();
    const unseen = dialect.needsCommittedRows?.(statement);
    const changes = unseen ? savepoints.effectsSince(savepoints.first!) : [];
    if (changes.some((each) => each.statement.kind === 'write' && touches(statement, each.statement)))
      violate(unseen!, statement.sql);
    if (own.repeatable && (isRead || dialect.abortsOnError)) own.snapshot ??= savepoints.current();
    const canBeUndone = !isRead && (own.explicit || dialect.abortsOnError);
    if (canBeUndone && !savepoints.has(own.start)) own.start = savepoints.current();
    // An error would abort the test's whole transaction. In production it costs only the app's own.
    const newest = [own.named.at(-1)?.savepoint, own.start].find((each) => savepoints.has(each));
    const hasChanges = savepoints.has(own.start);
    const fallback = dialect.abortsOnError ? (hasChanges ? newest : savepoints.current()) : undefined;
    const others = [...this.transactions.values()].filter((other) => other !== own);
    try {
      if (
        own.readOnly &&
        /^(INSERT|UPDATE|DELETE|MERGE|REPLACE|TRUNCATE|CREATE|ALTER|DROP)\b/i.test(statement.bare)
      ) {
        throw dialect.error('readOnly');
      }
      const reading = isRead ? undefined : dialect.localState?.(savepoints, request);
      const resets = reading && (await reading);
      const result = await this.#visibility.sendFor(request, own, others)();
      if (!isRead) savepoints.record({ statement, by: own });
      if (resets) own.atCommit.push(...resets);
      if (statement.kind === 'schema') dialect.forgetSchema?.();
      return result;
    } catch (error) {
      own.aborted = dialect.abortsOnError;
      // The statement's error is the one to show, also when the connection is gone.
      if (fallback) await this.#rollBackTo(own, fallback).catch(() => {});
      throw error;
    }
  }

  async #commit(own: AppTransaction): Promise<void> {
    const { savepoints } = this;
    if (!savepoints.has(own.start)) return;
    try {
      // What another open transaction has deferred is not due yet. Its own commit checks this one's too.
      const alone = [...this.transactions.values()].every((other) => other === own || !other.start);
      if (alone) await this.parts.dialect.checkDeferred?.(savepoints);
      if (own.atCommit.length > 0) await savepoints.send(own.atCommit.toReversed().join('; '));
    } catch (error) {
      await this.#rollBackTo(own, own.start);
      throw error;
    }
  }

  async #finish(
    client: SessionClient,
    own: AppTransaction,
    { commits }: { commits: boolean },
  ): Promise<void> {
    try {
      await (commits ? this.#commit(own) : this.#undo(own, own.start));
    } finally {
      own.open = false;
      this.transactions.delete(client);
      this.turns.letGo(client);
    }
  }

  /** Undoes what a transaction did since a savepoint. If it did nothing, the work of others stays. */
  async #undo(own: AppTransaction, savepoint: Savepoint | undefined): Promise<void> {
    if (!this.savepoints.has(savepoint)) return;
    const changed = this.savepoints
      .effectsSince(savepoint)
      .some(({ by, statement }) => by === own && statement.kind !== 'lock');
    if (changed) await this.#rollBackTo(own, savepoint);
  }

  async #rollBackTo(own: AppTransaction, savepoint: Savepoint): Promise<void> {
    const undone = await this.savepoints.rollBackTo(savepoint);
    const lost = undone.find(
      ({ by, statement }) => by !== own && ['write', 'schema'].includes(statement.kind),
    );
    if (lost) this.parts.violate({ why: WRITE_LOST }, lost.statement.sql);
  }
}
