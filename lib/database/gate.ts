import type { QueryRunner } from 'typeorm';
import { until } from '../core/clock.js';
import { isError } from '../core/errors.js';
import type { Host } from '../core/host.js';
import { origin, scopeOf } from '../core/origin.js';
import { wrapMethod } from '../core/patch.js';
import type { TestScope } from '../core/test-scope.js';
import { testHasEnded } from './broken-isolation.js';
import type { Engine } from './engines/engine.js';
import type { ManagedDatabase } from './managed-database.js';
import { statementOf, type Statement } from './statement.js';

/** Notes that a query starts. What it returns notes the end, and takes the error if there is one. */
export type Observe = (
  scope: TestScope,
  system: string,
  sql: string,
  parameters: unknown[],
) => (error?: unknown) => void;

export interface Gate {
  host: Host;
  database: ManagedDatabase;
  engine: Engine;
  observe: Observe;
  /** Added to an error about a missing table. */
  hint: string | undefined;
}

type Query = (sql: string, parameters?: unknown[], ...rest: unknown[]) => Promise<unknown>;

const NEXT_TEST_MS = 1000;

/** A timer of the app that fires between two tests belongs to the next one, not to the baseline. */
function isBetweenTests({ hasBaseline, isolated, store }: ManagedDatabase): boolean {
  return hasBaseline && !isolated && !store.hasOpenTransaction();
}

/** Refuses a write of a test that has ended. Gives a promise if the statement has to wait. */
function admit(gate: Gate, statement: Statement, hasWaited = false): Promise<void> | undefined {
  const { host, database } = gate;
  const from = origin.getStore();
  const writes = statement.kind !== 'read' && database.separatesTests;
  const ownScope = from?.tests?.find((test) => test.host === host);
  if (writes && ownScope?.ended) throw testHasEnded(statement.sql);
  const background = from?.host && !from.exchange && !ownScope;
  const early = !hasWaited && writes && background && isBetweenTests(database);
  const wait = early ? until(NEXT_TEST_MS, () => database.isolated) : database.busy;
  if (wait) return wait.then(() => admit(gate, statement, true));
  if (writes && !database.isolated) database.changed = true;
  return undefined;
}

/** Puts every statement of a query runner through the checks, and records it. */
export function guard(gate: Gate, runner: QueryRunner): void {
  const { database, engine, observe, hint } = gate;

  // Refused before the runner notes that it is in a transaction: SQLite's one runner serves the next test too.
  wrapMethod(runner, 'startTransaction', (start) => (level) => {
    const late = database.separatesTests && !origin.getStore()?.internal && scopeOf(gate.host).ended;
    return late ? Promise.reject(testHasEnded('START TRANSACTION')) : start.call(runner, level);
  });

  wrapMethod(runner as { query: Query }, 'query', (query) => async (sql, parameters, ...rest) => {
    if (origin.getStore()?.internal || typeof sql !== 'string')
      return query.call(runner, sql, parameters, ...rest);
    const statement = statementOf(sql, engine.syntax);
    const waiting = admit(gate, statement);
    if (waiting) await waiting;
    database.store.note?.(statement);
    const ended = observe(scopeOf(gate.host), engine.system, sql, parameters ?? []);
    database.running++;
    try {
      const result = await query.call(runner, sql, parameters, ...rest);
      ended();
      return result;
    } catch (error) {
      ended(error);
      if (hint && isError(error) && /(relation|table).* exist|no such table/i.test(error.message))
        error.message += `\n${hint}`;
      throw error;
    } finally {
      database.running--;
    }
  });
}
