import type { Row } from '../../tables/sql-database.js';
import type { Statement } from '../sql/statement.js';

/**
 * Which tables the `reset` strategy returns to the baseline.
 * @example override databaseStrategy = DatabaseStrategy.reset({ ignoreTables: ['products'] });
 */
export interface ResetOptions {
  /**
   * Tables that keep what tests write, as `table` or `schema.table`.
   * @example DatabaseStrategy.reset({ ignoreTables: ['products'] })
   */
  ignoreTables?: string[];
  /**
   * The only schemas to reset, on PostgreSQL. Default: all.
   * @example DatabaseStrategy.reset({ schemas: ['public'] })
   */
  schemas?: string[];
}

/** One way to get from the end of a test back to the baseline. */
export interface Isolation {
  /** Before `seed()`. */
  setUp?(): Promise<void>;
  /** Takes what the database holds now as the baseline. */
  capture(): Promise<void>;
  begin?(): Promise<void>;
  /** Returns to the baseline, and then throws if the test did what this way cannot hold. */
  undo(): Promise<void>;
}

/** The real database behind a test database: one on a server, or a SQLite image. */
export interface PhysicalDatabase {
  /** Set while a test runs, under any strategy. */
  testing: boolean;
  /** Sees each statement of the app before it runs. */
  note(statement: Statement): void;
  hasOpenTransaction(): boolean;
  /** Runs a statement of the library's where the app's run, so that it sees the test's rows. */
  rows(sql: string, parameters?: unknown[]): Promise<Row[]>;
  /** The tables, each as `table` and as `schema.table`. */
  tableNames(): Promise<string[]>;
  rollback(): Isolation;
  reset(options: ResetOptions): Isolation;
  perTest(): Isolation;
  close(): Promise<void>;
}
