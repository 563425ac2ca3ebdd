import type { QueryRunner } from 'typeorm';
import { until } from '../core/clock.js';
import { isError } from '../core/errors.js';
import type { Host } from '../core/host.js';
import { origin, scopeOf } from '../core/origin.js';
import type { TestScope } from '../core/test-scope.js';
import { testHasEnded } from './broken-isolation.js';
import type { Engine } from './engines/engine.js';
import type { ManagedDatabase } from './managed-database.js';
import { statementOf, type Statement } from './statement.js';

/** Runs a query and records it. */
export type Observe = <T>(
  scope: TestScope,
  system: string,
  sql: string,
  parameters: unknown[],
  run: () => Promise<T>,
) => Promise<T>;

export interface Gate {
  host: Host;
  database: ManagedDatabase;
  engine: Engine;
  observe: Observe;
  /** Added to an error about a missing table. */
  hint: string | undefined;
}

const NEXT_TEST_MS = 1000;

/** Decides whose a statement is, and waits until it may run. */
async function admit({ host, database }: Gate, statement: Statement): Promise<TestScope> {
  const from = origin.getStore();
  const writes = statement.kind !== 'read' && database.separatesTests;
  const ownScope = from?.tests?.find((test) => test.host === host);
  const refuseIfLate = (): void => {
    if (writes && ownScope?.ended) throw testHasEnded(statement.sql);
  };
  refuseIfLate();
  // A timer of the app that fires between two tests belongs to the next one, not to the baseline.
  const background = from?.host && !from.exchange && !ownScope;
  if (
    writes &&
    background &&
    database.hasBaseline &&
    !database.isolated &&
    !database.store.hasOpenTransaction()
  ) {
    await until(NEXT_TEST_MS, () => database.isolated);
  }
  while (database.busy) await database.busy;
  refuseIfLate();
  if (writes && !database.isolated) database.changed = true;
  return scopeOf(host);
}

/** Puts every statement of a query runner through the checks, and records it. */
export function guard(gate: Gate, runner: QueryRunner): void {
  const { database, engine, observe, hint } = gate;
  const query = runner.query.bind(runner) as (...args: unknown[]) => Promise<unknown>;
  const startTransaction = runner.startTransaction.bind(runner);

  // Refused before the runner notes that it is in a transaction: SQLite's one runner serves the next test too.
  runner.startTransaction = async (level) => {
    const late = database.separatesTests && !origin.getStore()?.internal && scopeOf(gate.host).ended;
    if (late) throw testHasEnded('START TRANSACTION');
    return startTransaction(level);
  };

  runner.query = (async (sql: string, parameters?: unknown[], ...rest: unknown[]): Promise<unknown> => {
    if (origin.getStore()?.internal || typeof sql !== 'string') return query(sql, parameters, ...rest);
    const statement = statementOf(sql, engine.syntax);
    const scope = await admit(gate, statement);
    database.store.note?.(statement);
    database.running++;
    try {
      return await observe(scope, engine.system, sql, parameters ?? [], () =>
        query(sql, parameters, ...rest),
      );
    } catch (error) {
      if (hint && isError(error) && /(relation|table).* exist|no such table/i.test(error.message))
        error.message += `\n${hint}`;
      throw error;
    } finally {
      database.running--;
    }
  }) as QueryRunner['query'];
}
