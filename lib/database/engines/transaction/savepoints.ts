import type { Connection, Query } from '../../drivers/driver.js';
import type { Statement } from '../../sql/statement.js';
import type { Dialect, Sender } from './dialect.js';

/** A statement that changed or locked something. */
export interface Effect {
  statement: Statement;
  /** The transaction that ran it. */
  by: { readonly open: boolean };
}

export interface Savepoint {
  name: string;
  /** What has happened between this savepoint and the next. */
  effects: Effect[];
  /** To run in the state of this savepoint, when the test goes back that far anyway. */
  checks: Array<() => Promise<void>>;
}

/**
 * The real savepoints of the test's transaction. They are made when needed, and shared when nothing lies between.
 * A new one travels with the next statement, so all statements have to go through `send`.
 */
export class Savepoints implements Sender {
  readonly #stack: Savepoint[] = [];
  /** What brings the server to the last savepoint, until it is sent. */
  #unsent: string[] = [];
  #made = 0;

  constructor(
    private readonly connection: Connection,
    private readonly dialect: Dialect,
    private readonly isHeld: (savepoint: Savepoint) => boolean,
    private readonly onRollback: () => void,
  ) {}

  /** The state before the test's first statement. Undefined until there is one. */
  get first(): Savepoint | undefined {
    return this.#stack[0];
  }

  send(query: Query, parameters?: unknown): Promise<unknown> {
    return this.connection.send(query, parameters, this.#unsent);
  }

  /** A savepoint of the state as it is now. The first one begins the transaction. */
  current(): Savepoint {
    const stack = this.#stack;
    if (stack.at(-1)?.effects.length === 0) return stack.at(-1)!;
    const kept = stack.findLastIndex((each, at) => at === 0 || each.checks.length > 0 || this.isHeld(each));
    const savepoint: Savepoint = { name: `testbed_${++this.#made}`, effects: [], checks: [] };
    this.#unsent = this.dialect.savepoint(savepoint.name, {
      first: kept < 0,
      release: stack[kept + 1]?.name,
    });
    for (const { effects } of stack.splice(kept + 1))
      for (const effect of effects) stack[kept]!.effects.push(effect);
    stack.push(savepoint);
    return savepoint;
  }

  record(effect: Effect): void {
    this.#stack.at(-1)!.effects.push(effect);
  }

  /** False once a rollback to an earlier one has taken it away. */
  has(savepoint: Savepoint | undefined): savepoint is Savepoint {
    return this.#stack.includes(savepoint!);
  }

  oldest(savepoints: Array<Savepoint | undefined>): Savepoint | undefined {
    return this.#stack.find((each) => savepoints.includes(each));
  }

  effectsSince(savepoint: Savepoint): Effect[] {
    return this.#stack.slice(this.#stack.indexOf(savepoint)).flatMap((each) => each.effects);
  }

  async #goBackTo(savepoint: Savepoint): Promise<void> {
    if (savepoint === this.#stack.at(-1) && this.#unsent.length > 0) return;
    this.#unsent = [];
    this.onRollback();
    await this.connection.send(`ROLLBACK TO SAVEPOINT ${savepoint.name}`);
  }

  /** Goes back to each savepoint from `lowest` on that has checks, and runs them. Its state is then lost. */
  async runChecks(lowest: Savepoint): Promise<void> {
    for (const savepoint of this.#stack.slice(this.#stack.indexOf(lowest)).toReversed()) {
      for (const check of savepoint.checks.splice(0)) {
        await this.#goBackTo(savepoint);
        await check();
      }
    }
  }

  /** Gives what was undone. */
  async rollBackTo(savepoint: Savepoint): Promise<Effect[]> {
    const undone = this.effectsSince(savepoint);
    await this.runChecks(savepoint);
    await this.#goBackTo(savepoint);
    this.#stack.length = this.#stack.indexOf(savepoint) + 1;
    savepoint.effects = [];
    return undone;
  }
}
