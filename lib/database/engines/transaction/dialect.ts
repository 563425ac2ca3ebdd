import type { Query } from '../../drivers/driver.js';
import type { Statement } from '../../sql/statement.js';

/** One statement, with the arguments for its driver. */
export interface Request {
  statement: Statement;
  query: Query;
  parameters: unknown;
}

/** The way into the test's transaction. */
export interface Sender {
  /** Resolves to the driver's own result. */
  send(query: Query, parameters?: unknown): Promise<unknown>;
}

/** What a test's transaction cannot do. `reset` can, unless it names another strategy. */
export interface Limit {
  why: string;
  use?: 'perTest';
}

/** How one engine's transactions behave, as far as imitating them with savepoints has to know. */
export interface Dialect {
  /** Whether a failed statement spoils the transaction around it. */
  abortsOnError: boolean;
  /** Whether a transaction keeps one snapshot unless it asks otherwise. */
  repeatableByDefault: boolean;
  /** Whether a BEGIN inside a transaction commits it. Otherwise it is ignored. */
  beginCommits: boolean;
  /** The statements that make a new savepoint. `release` names the lowest one that is of no more use. */
  savepoint(name: string, options: { first: boolean; release: string | undefined }): string[];
  /** The result of a statement that was imitated and not sent. */
  emptyResult(command: string): unknown;
  /** The result of a text with several statements. */
  joinResults(results: unknown[]): unknown;
  /** The rows of a result, and how many it changed. */
  outcome(result: unknown): { rows: unknown; count: unknown };
  /** The error that the server would give. */
  error(kind: 'aborted' | 'readOnly' | 'noTransaction'): Error | undefined;
  /** A statement that must not be sent. */
  refuses(statement: Statement): Limit | undefined;
  /** Whether a statement commits the transaction around it: always, or depending on code that we cannot see. */
  commits?(statement: Statement): 'always' | 'maybe' | undefined;
  /** A statement of the library's, in this engine's syntax. */
  requestOf(sql: string): Request;
  /** The settings that a statement gives its session. Undefined if it is not about settings. */
  settingsIn(request: Request): string[] | undefined;
  resetSql(setting: string): string;
  /** A read that sees only what has been committed. */
  needsCommittedRows?(statement: Statement): Limit | undefined;
  /** What the report says of a test that has run several statements on the one connection. */
  hint?: string;
  /** An error that only the test's transaction can have caused. */
  limitIn?(error: unknown): Limit | undefined;
  /** Before a statement: the SQL that undoes, at the commit, the transaction-local state that it sets. */
  localState?(sender: Sender, request: Request): Promise<string[]> | undefined;
  /** Does the checks that a real commit does. */
  checkDeferred?(sender: Sender): Promise<void> | undefined;
  forgetSchema?(): void;
}
