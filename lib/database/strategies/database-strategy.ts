import { TestbedError } from '../../core/errors.js';
import type { Isolation, ResetOptions, PhysicalDatabase } from '../engines/engine.js';
import type { DataSource } from '../../internals/typeorm-types.js';

/**
 * One database of the app under test.
 * @example const emptyOrders = ({ dataSource }: TestDatabase) => dataSource.query('DELETE FROM orders');
 */
export interface TestDatabase {
  /**
   * The name of its data source, or else of the configured database.
   * @example const isMain = (database: TestDatabase) => database.name === 'default';
   */
  readonly name: string;
  /**
   * The app's `DataSource` for it, which only an app with TypeORM has.
   * @example const emptyOrders = (database: TestDatabase) => database.dataSource.query('DELETE FROM orders');
   */
  readonly dataSource: DataSource;
  /** @internal The isolation that `key` stands for, made at the first call. */
  isolation(key: object, create: (physical: PhysicalDatabase) => Isolation): Isolation;
}

/**
 * What database each test sees. An object of your own may have any of these steps.
 * @example override databaseStrategy: DatabaseStrategy = { endTest: emptyOrders };
 */
export interface DatabaseStrategy {
  /**
   * Runs once, with the app up, before `seed()`.
   * @example const strategy: DatabaseStrategy = { setUp: ({ dataSource }) => dataSource.runMigrations() };
   */
  setUp?(database: TestDatabase): unknown;
  /**
   * Runs before the first test, and again after a `beforeAll` has written to the database.
   * @example
   * const strategy: DatabaseStrategy = { baseline: ({ dataSource }) => dataSource.query('ANALYZE') };
   */
  baseline?(database: TestDatabase): unknown;
  /**
   * Runs before each test.
   * @example const strategy: DatabaseStrategy = { beginTest: emptyOrders };
   */
  beginTest?(database: TestDatabase): unknown;
  /**
   * Runs after each test, which an error fails.
   * @example const strategy: DatabaseStrategy = { endTest: emptyOrders };
   */
  endTest?(database: TestDatabase): unknown;
  /** @internal */
  readonly resetOptions?: ResetOptions;
  /** @internal Which of the built-in ones it is. */
  readonly builtIn?: 'transaction' | 'reset' | 'perTest';
}

function using(
  builtIn: DatabaseStrategy['builtIn'],
  create: (physical: PhysicalDatabase) => Isolation,
): DatabaseStrategy {
  const of = (database: TestDatabase): Isolation => database.isolation(create, create);
  return {
    builtIn,
    setUp: (database) => of(database).setUp?.(),
    baseline: (database) => of(database).capture(),
    beginTest: (database) => of(database).begin?.(),
    endTest: (database) => of(database).undo(),
  };
}

/**
 * The built-in strategies.
 * @example override databaseStrategy = DatabaseStrategy.reset();
 */
export const DatabaseStrategy = {
  /**
   * The tests share the suite's own database, which is never cleaned.
   * @example override databaseStrategy = DatabaseStrategy.default();
   */
  default: (): DatabaseStrategy => ({}),
  /**
   * Each test sees the baseline, and all its writes are rolled back.
   * @example override databaseStrategy = DatabaseStrategy.transaction();
   */
  transaction: (): DatabaseStrategy => using('transaction', (physical) => physical.rollback()),
  /**
   * Each test sees the baseline, and its commits are real and are undone afterwards.
   * @example override databaseStrategy = DatabaseStrategy.reset();
   */
  reset: (options: ResetOptions = {}): DatabaseStrategy => ({
    ...using('reset', (physical) => physical.reset(options)),
    resetOptions: options,
  }),
  /**
   * Each test gets a new copy of the baseline.
   * @example override databaseStrategy = DatabaseStrategy.perTest();
   */
  perTest: (): DatabaseStrategy => using('perTest', (physical) => physical.perTest()),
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
