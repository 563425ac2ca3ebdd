import { thisMoment, until, type Moment } from '../../node/real-time.js';
import { withoutPrefix } from '../../core/errors.js';
import { during, inCallersContext, origin, scopeOf, underWay } from '../../core/origin.js';
import { addHint, type RunningTestbed, type TestScope } from '../../core/test-scope.js';
import { untraced } from '../../core/untraced.js';
import type { TracedQuery } from '../drivers/postgres-js.js';
import { suiteIsNotRunning, testHasEnded } from '../sql/broken-isolation.js';
import type { ManagedDatabase } from './managed-database.js';
import { statementOf, type Statement } from '../sql/statement.js';

/** Notes that a query starts. What it returns notes the end, and takes the error if there is one. */
export type Observe = (
  scope: TestScope,
  system: string,
  sql: string,
  parameters: unknown[],
  startedAt?: Moment,
) => (error?: unknown) => void;

const NEXT_TEST_MS = 1000;

/** The test that is running may be waiting for what the statement would have done. */
function noted(testbed: RunningTestbed, error: Error): Error {
  addHint(testbed.scope, withoutPrefix(error));
  return error;
}

/** Records each of the app's statements on its way to a test database, and holds back or refuses one that is out of time. */
export class StatementMonitor {
  constructor(
    readonly testbed: RunningTestbed,
    private readonly database: ManagedDatabase,
    /** For `db.system.name`. */
    private readonly system: string,
    private readonly observe: Observe,
  ) {}

  /** Whether the running code belongs to a test that has ended, and so may not write. */
  get isLate(): boolean {
    return this.database.separatesTests && !origin.getStore()?.internal && scopeOf(this.testbed).ended;
  }

  get isBusy(): boolean {
    return !!this.database.busy;
  }

  /** Refuses a write of a test that has ended. Gives a promise if the statement has to wait. */
  #admit(
    statement: Statement,
    { hasWaited = false }: { hasWaited?: boolean } = {},
  ): Promise<void> | undefined {
    const { testbed, database } = this;
    const from = origin.getStore();
    const writes = statement.kind !== 'read' && statement.kind !== 'rollback' && database.separatesTests;
    const ownScope = from?.tests?.find((test) => test.testbed === testbed);
    if (writes && ownScope?.ended) throw noted(testbed, testHasEnded(statement.sql));
    if (!testbed.isActive && from?.testbed !== testbed && statement.kind !== 'read')
      throw suiteIsNotRunning(statement.sql);
    // A timer of the app that fires between two tests belongs to the next one, not to the baseline.
    const background = from?.testbed && !from.exchange && !ownScope;
    const early = !hasWaited && writes && background && database.isBetweenTests;
    const wait = early
      ? until(NEXT_TEST_MS, () => database.isolated || !database.hasBaseline)
      : database.busy;
    if (wait) return wait.then(() => this.#admit(statement, { hasWaited: true }));
    if (writes && !database.isolated) database.changed = true;
    return undefined;
  }

  /** For a statement of a matcher or a plugin, which is held to the same rules as the app's. */
  async passUnrecorded<T>(statement: Statement, send: () => Promise<T>): Promise<T> {
    // What a plugin does unobserved is its own to undo.
    if (origin.getStore()?.trusted) return send();
    await this.#admit(statement);
    this.database.physical.note(statement);
    return origin.run({ ...origin.getStore(), internal: true }, untraced, send);
  }

  /** Records a statement that a client sends by itself. Its text and its parameters may be known only at its end. */
  watch(query: TracedQuery): () => void {
    const [scope, startedAt] = [scopeOf(this.testbed), thisMoment()];
    const done = underWay(() => `the statement ${query.query}`, [scope]);
    const record = inCallersContext(() =>
      this.observe(scope, this.system, query.query, query.parameters ?? [], startedAt)(query.error),
    );
    return () => {
      done();
      this.database.noteOutsideStatement(statementOf(query.query, 'standard'));
      record();
    };
  }

  /** Sends a statement when its time has come, and records it. */
  async pass<T>(statement: Statement, parameters: unknown, send: () => Promise<T>): Promise<T> {
    const { database } = this;
    const from = origin.getStore();
    if (from?.internal) {
      if (from.building) database.physical.note(statement);
      return send();
    }
    const waiting = this.#admit(statement);
    if (waiting) await during(waiting, 'a statement that waits for its database');
    database.physical.note(statement);
    const values = parameters === undefined || parameters === null ? [] : [parameters].flat();
    const scope = scopeOf(this.testbed);
    const done = underWay(() => `the statement ${statement.sql}`, [scope]);
    const ended = this.observe(scope, this.system, statement.sql, values);
    database.running++;
    try {
      const result = await send();
      ended();
      return result;
    } catch (error) {
      ended(error);
      throw error;
    } finally {
      database.running--;
      done();
    }
  }
}
