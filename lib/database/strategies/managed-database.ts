import { oneAtATime } from '../../node/one-at-a-time.js';
import { nextTurn, until } from '../../node/real-time.js';
import { TestbedError } from '../../core/errors.js';
import { internally } from '../../core/untraced.js';
import type { Isolation, PhysicalDatabase } from '../engines/engine.js';
import type { DataSource } from '../../internals/typeorm-types.js';
import type { DatabaseStrategy, TestDatabase } from './database-strategy.js';
import type { Statement } from '../sql/statement.js';

const DRAIN_MS = 500;

/** One test database on its way through a strategy's steps. */
export class ManagedDatabase implements TestDatabase {
  readonly sources: DataSource[] = [];
  /** The keys of the schemas that it holds. */
  readonly schemas = new Set<string>();
  /** Those that came in the running test, and go with it. */
  #addedInTest: string[] = [];
  readonly #inTurn = oneAtATime();
  #beginning: Promise<void> | undefined;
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
    readonly physical: PhysicalDatabase,
    private readonly strategy: DatabaseStrategy,
    private readonly options: { awaitsSource: boolean },
  ) {}

  get dataSource(): DataSource {
    if (this.sources[0]) return this.sources[0];
    throw new TestbedError(
      `the database "${this.name}" has no TypeORM data source. Use the app's own client in the strategy.`,
    );
  }

  get isBetweenTests(): boolean {
    return this.hasBaseline && !this.isolated && !this.physical.hasOpenTransaction();
  }

  /** Builds one more data source's tables, unless it has them. */
  addSchema(key: string, build: () => Promise<unknown>): Promise<void> {
    return this.#inTurn(async () => {
      if (this.schemas.has(key)) return;
      await this.busy;
      await build();
      this.schemas.add(key);
      if (this.isolated && this.strategy.builtIn) this.#addedInTest.push(key);
      else this.changed = true;
    });
  }

  /** Whether the strategy separates one test from the next. */
  get separatesTests(): boolean {
    return !!(this.strategy.beginTest ?? this.strategy.endTest);
  }

  /** For a statement that reaches it past its monitor: from a child process, or through another database. */
  noteOutsideStatement(statement: Statement): void {
    this.physical.note(statement);
    if (statement.kind !== 'read' && !this.isolated) this.changed = true;
  }

  isolation(key: object, create: (physical: PhysicalDatabase) => Isolation): Isolation {
    if (!this.#isolations.has(key)) this.#isolations.set(key, create(this.physical));
    return this.#isolations.get(key)!;
  }

  async setUp(): Promise<void> {
    if (this.#isSetUp || !this.#isReady) return;
    this.#isSetUp = true;
    await this.#step(async () => this.strategy.setUp?.(this));
  }

  /** A user's strategy works through the data source, and so waits for one that is to come. */
  get #isReady(): boolean {
    return !!this.strategy.builtIn || !this.options.awaitsSource || this.sources.length > 0;
  }

  async begin(): Promise<void> {
    if (this.isolated || !this.#isReady) return;
    await (this.#beginning ??= this.#begin().finally(() => (this.#beginning = undefined)));
  }

  async #begin(): Promise<void> {
    await this.setUp();
    const stale = !this.hasBaseline || this.changed;
    if (stale) await this.drain();
    await this.#step(async () => {
      if (stale) await this.strategy.baseline?.(this);
      [this.hasBaseline, this.changed] = [true, false];
      await this.strategy.beginTest?.(this);
      this.isolated = this.physical.testing = true;
    });
  }

  /** Gives work that nobody awaited a moment to finish. */
  async drain(): Promise<void> {
    if (!this.separatesTests) return;
    await nextTurn();
    await until(DRAIN_MS, () => this.running === 0 && !this.physical.hasOpenTransaction());
  }

  async end(): Promise<void> {
    if (!this.isolated) return;
    this.isolated = this.physical.testing = false;
    for (const key of this.#addedInTest.splice(0)) this.schemas.delete(key);
    if (this.#isReady) await this.#step(async () => this.strategy.endTest?.(this));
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
