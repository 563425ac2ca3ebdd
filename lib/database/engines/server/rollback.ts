import type { Connection, Pool } from '../../../internals/typeorm-pools.js';
import { SharedSession } from '../transaction/shared-session.js';
import type { Dialect } from '../transaction/dialect.js';
import type { Isolation } from '../engine.js';
import type { Leftovers } from './server-engine.js';
import type { ServerStore } from './server-store.js';

/** Runs each test in a transaction on one connection of the app's pool, and rolls it back. */
export class Rollback implements Isolation {
  readonly #dialect: Dialect;
  /** None in place: id counters there are other people's too. */
  readonly #leftovers: Leftovers | undefined;
  #held: { pool: Pool; connection: Connection } | undefined;

  constructor(private readonly store: ServerStore) {
    this.#dialect = store.engine.dialect();
    this.#leftovers = store.own && store.engine.leftovers(store);
  }

  async #connection(): Promise<Connection> {
    const [pool] = this.store.pools.values();
    return (this.#held ??= { pool: pool!, connection: await pool!.obtain() }).connection;
  }

  /** Gives the connection back, if it is of `pool`. What is not committed is lost. */
  async leave(pool = this.#held?.pool): Promise<void> {
    if (!this.#held || this.#held.pool !== pool) return;
    this.store.session?.close();
    this.store.session = undefined;
    this.#held.connection.destroy();
    this.#held = undefined;
  }

  /** In place, even what `seed()` writes must not be committed, so the transaction starts before it. */
  async setUp(): Promise<void> {
    if (!this.store.own) await this.begin();
  }

  async capture(): Promise<void> {
    await this.#leftovers?.capture();
    this.store.session?.keepAsBaseline();
    this.#dialect.forgetSchema?.();
  }

  async begin(): Promise<void> {
    const { store } = this;
    if (store.session) return;
    const connection = await this.#connection();
    const { pool } = this.#held!;
    const leftovers = this.#leftovers;
    store.session = new SharedSession(connection, this.#dialect, {
      obtainAnother: pool.size > 1 ? () => pool.obtain() : undefined,
      beforeEscape: leftovers && (async () => leftovers.beforeEscape?.()),
    });
  }

  async undo(): Promise<void> {
    const { store } = this;
    const { session } = store;
    if (!session) return;
    const { stuck, used } = await session.endTest();
    const { violation, tainted } = session;
    session.violation = undefined;
    if (store.own || stuck || !session.hasBaseline) {
      store.session = undefined;
      session.close();
      if (stuck) await store.own?.catalog.kill(session.connection.id);
      if (stuck) await this.leave();
      if (used && this.#leftovers) await this.#leftovers.rollBack(await this.#connection(), session);
      else if (used && !stuck) await session.connection.send('ROLLBACK');
      if (tainted) await this.leave();
    }
    // One connection stays with this isolation, and a pool of one would have none for the time between tests.
    if (this.#held?.pool.size === 1 && !store.session) await this.leave();
    if (violation) throw violation;
  }
}
