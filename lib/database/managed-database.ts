import { nextTurn, until } from '../core/clock.js';
import { internally } from '../core/untraced.js';
import type { Isolation, Store } from './engines/engine.js';
import type { DataSource } from './orms/typeorm/types.js';
import type { DatabaseStrategy, TestDatabase } from './strategies/database-strategy.js';

const DRAIN_MS = 500;

/** One test database on its way through a strategy's steps. */
export class ManagedDatabase implements TestDatabase {
  readonly sources: DataSource[] = [];
  /** The keys of the schemas that it holds. */
  readonly schemas = new Set<string>();
  /** Between the strategy's `beginTest` and `endTest`. */
  isolated = false;
  hasBaseline = false;
  /** Written to outside a test since the baseline was taken. */
  changed = false;
  /** The app's statements that have not returned. */
  running = 0;
  /** The step under way, which the app's statements wait for. */
  busy: Promise<unknown> | undefined;
  #isSetUp = false;
  readonly #isolations = new Map<object, Isolation>();

  constructor(
    readonly name: string,
    readonly store: Store,
    private readonly strategy: DatabaseStrategy,
  ) {}

  get dataSource(): DataSource {
    return this.sources[0]!;
  }

  /** Whether the strategy separates one test from the next. */
  get separatesTests(): boolean {
    return !!(this.strategy.beginTest ?? this.strategy.endTest);
  }

  isolation(key: object, create: (store: Store) => Isolation): Isolation {
    if (!this.#isolations.has(key)) this.#isolations.set(key, create(this.store));
    return this.#isolations.get(key)!;
  }

  async setUp(): Promise<void> {
    if (this.#isSetUp) return;
    this.#isSetUp = true;
    await this.#step(async () => this.strategy.setUp?.(this));
  }

  async begin(): Promise<void> {
    if (this.isolated || this.sources.length === 0) return;
    await this.setUp();
    const stale = !this.hasBaseline || this.changed;
    if (stale) await this.drain();
    await this.#step(async () => {
      if (stale) await this.strategy.baseline?.(this);
      [this.hasBaseline, this.changed] = [true, false];
      await this.strategy.beginTest?.(this);
      this.isolated = true;
    });
  }

  /** Gives work that nobody awaited a moment to finish. */
  async drain(): Promise<void> {
    if (!this.separatesTests) return;
    await nextTurn();
    await until(DRAIN_MS, () => this.running === 0 && !this.store.hasOpenTransaction());
  }

  async end(): Promise<void> {
    if (!this.isolated) return;
    this.isolated = false;
    await this.#step(async () => this.strategy.endTest?.(this));
  }

  async #step(work: () => Promise<unknown>): Promise<void> {
    const done = internally(work);
    const busy = (this.busy = done.catch(() => {}));
    try {
      await done;
    } finally {
      if (this.busy === busy) this.busy = undefined;
    }
  }
}
