import type { Statement } from '../../sql/statement.js';
import type { Savepoint } from './savepoints.js';

/** A transaction of the app, imitated inside the test's. A statement outside any is one too. */
export class AppTransaction {
  open = true;
  /** After a failed statement, on an engine that then takes nothing but a rollback. */
  aborted = false;
  readOnly = false;
  /** The state before its first change. */
  start: Savepoint | undefined;
  /** The state at its first read, if it has to keep seeing that. */
  snapshot: Savepoint | undefined;
  /** The app's own savepoints. */
  readonly named: Array<{ name: string; savepoint: Savepoint }> = [];
  /** Ends its transaction-local state, last first. */
  readonly atCommit: string[] = [];
  lastSql: string | undefined;
  readonly explicit: boolean;
  repeatable: boolean;

  constructor({ explicit, repeatable }: { explicit: boolean; repeatable: boolean }) {
    this.explicit = explicit;
    this.repeatable = repeatable;
  }

  /** Takes the options of a BEGIN or a SET TRANSACTION. */
  setMode({ bare }: Statement): void {
    if (/\bISOLATION\b/i.test(bare)) this.repeatable = /\b(REPEATABLE|SERIALIZABLE)\b/i.test(bare);
    if (/\bREAD\s+(ONLY|WRITE)\b/i.test(bare)) this.readOnly = /\bREAD\s+ONLY\b/i.test(bare);
  }

  holds(savepoint: Savepoint): boolean {
    return (
      this.start === savepoint ||
      this.snapshot === savepoint ||
      this.named.some((each) => each.savepoint === savepoint)
    );
  }
}
