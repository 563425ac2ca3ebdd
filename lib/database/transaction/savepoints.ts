import type { Connection } from '../../internals/typeorm-pools.js';
import type { Statement } from '../statement.js';
import type { AppTransaction } from './app-transaction.js';
import type { Dialect } from './dialect.js';

/** A statement that changed or locked something. */
export interface Effect {
  statement: Statement;
  by: AppTransaction;
}

export interface Savepoint {
  name: string;
  /** What has happened between this savepoint and the next. */
  effects: Effect[];
  /** To run in the state of this savepoint, when the test goes back that far anyway. */
  checks: Array<() => Promise<void>>;
}

/** The real savepoints of the test's transaction. They are made when needed, and shared when nothing lies between. */
export class Savepoints {
  readonly #stack: Savepoint[] = [];
  #made = 0;

  constructor(
    private readonly connection: Connection,
    private readonly dialect: Dialect,
    private readonly isHeld: (savepoint: Savepoint) => boolean,
  ) {}

  /** The state before the test's first statement. Undefined until there is one. */
  get first(): Savepoint | undefined {
    return this.#stack[0];
  }

  /** Whether something has happened since the last savepoint. */
  get behind(): boolean {
    return !!this.#stack.at(-1)?.effects.length;
  }

  /** A savepoint of the state as it is now. The first one begins the transaction. */
  async current(): Promise<Savepoint> {
    const stack = this.#stack;
    if (stack.at(-1)?.effects.length === 0) return stack.at(-1)!;
    const kept = stack.findLastIndex((each, at) => at === 0 || each.checks.length > 0 || this.isHeld(each));
    const savepoint: Savepoint = { name: `testbed_${++this.#made}`, effects: [], checks: [] };
    for (const sql of this.dialect.savepoint(savepoint.name, {
      first: kept < 0,
      release: stack[kept + 1]?.name,
    })) {
      await this.connection.send(sql);
    }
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

  /** Goes back to each savepoint from `lowest` on that has checks, and runs them. Its state is then lost. */
  async runChecks(lowest: Savepoint): Promise<void> {
    for (const savepoint of this.#stack.slice(this.#stack.indexOf(lowest)).toReversed()) {
      for (const check of savepoint.checks.splice(0)) {
        await this.connection.send(`ROLLBACK TO SAVEPOINT ${savepoint.name}`);
        await check();
      }
    }
  }

  /** Gives what was undone. */
  async rollBackTo(savepoint: Savepoint): Promise<Effect[]> {
    const undone = this.effectsSince(savepoint);
    await this.runChecks(savepoint);
    await this.connection.send(`ROLLBACK TO SAVEPOINT ${savepoint.name}`);
    this.#stack.length = this.#stack.indexOf(savepoint) + 1;
    savepoint.effects = [];
    return undone;
  }
}
