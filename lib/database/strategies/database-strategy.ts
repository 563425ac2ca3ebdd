import { TestbedError } from '../../core/errors.js';
import type { Isolation, ResetOptions, Store } from '../engines/engine.js';
import type { DataSource } from '../../internals/typeorm-types.js';

/** One database of the app under test. */
export interface TestDatabase {
  /** The name of its data source, or else of the configured database. */
  readonly name: string;
  /** Only an app with TypeORM has one. */
  readonly dataSource: DataSource;
  /** @internal The isolation that `key` stands for, made at the first call. */
  isolation(key: object, create: (store: Store) => Isolation): Isolation;
}

/** What database each test sees. An object of your own may have any of these steps. */
export interface DatabaseStrategy {
  /** Once, with the app up, before `seed()`. */
  setUp?(database: TestDatabase): unknown;
  /** Before the first test, and again after a `beforeAll` has written to the database. */
  baseline?(database: TestDatabase): unknown;
  beginTest?(database: TestDatabase): unknown;
  /** An error fails the test. */
  endTest?(database: TestDatabase): unknown;
  /** @internal */
  readonly resetOptions?: ResetOptions;
  /** @internal Which of the built-in ones it is. */
  readonly builtIn?: 'transaction' | 'reset' | 'perTest';
}

function using(builtIn: DatabaseStrategy['builtIn'], create: (store: Store) => Isolation): DatabaseStrategy {
  const of = (database: TestDatabase): Isolation => database.isolation(create, create);
  return {
    builtIn,
    setUp: (database) => of(database).setUp?.(),
    baseline: (database) => of(database).capture(),
    beginTest: (database) => of(database).begin?.(),
    endTest: (database) => of(database).undo(),
  };
}

/** The built-in strategies. */
export const DatabaseStrategy = {
  /** The suite's own database, never cleaned. */
  default: (): DatabaseStrategy => ({}),
  /** Each test sees the baseline, and all its writes are rolled back. */
  transaction: (): DatabaseStrategy => using('transaction', (store) => store.rollback()),
  /** Each test sees the baseline. Its commits are real, and are undone afterwards. */
  reset: (options: ResetOptions = {}): DatabaseStrategy => ({
    ...using('reset', (store) => store.reset(options)),
    resetOptions: options,
  }),
  /** Each test gets a new copy of the baseline. */
  perTest: (): DatabaseStrategy => using('perTest', (store) => store.perTest()),
};

const STEPS = ['setUp', 'baseline', 'beginTest', 'endTest'];

/** A value that is no strategy would isolate nothing, and say nothing. */
export function checkStrategy(strategy: unknown): void {
  const isObject = typeof strategy === 'object' && strategy !== null;
  if (isObject && (STEPS.some((step) => step in strategy) || Object.keys(strategy).length === 0)) return;
  throw new TestbedError(
    `databaseStrategy is not a strategy. Call one, as in DatabaseStrategy.reset(), ` +
      `or give an object with any of ${STEPS.join(', ')}.`,
  );
}
