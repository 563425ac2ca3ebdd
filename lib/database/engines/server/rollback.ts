import type { Connection } from '../../drivers/driver.js';
import type { Isolation } from '../engine.js';
import type { Dialect } from '../transaction/dialect.js';
import { SessionSettings } from '../transaction/session-settings.js';
import { SharedSession } from '../transaction/shared-session.js';
import type { Leftovers, Place } from './server-engine.js';

/** Runs each test in a transaction on one connection, and rolls it back. */
export class Rollback implements Isolation {
  #held: { connection: Connection; settings: SessionSettings; fresh(): SessionSettings } | undefined;

  /** No `leftovers` in place: id counters there are other people's too. */
  constructor(
    private readonly place: Place,
    private readonly dialect: Dialect,
    private readonly leftovers: Leftovers | undefined,
  ) {}

  async #connection(): Promise<Connection> {
    if (this.#held && !this.#held.connection.broken) return this.#held.connection;
    const client = this.place.anyClient();
    const connection = await this.place.openShared(client);
    // MySQL's handshake has the client's character set, while PostgreSQL's start-up options are left out.
    const fresh = (): SessionSettings =>
      new SessionSettings(this.dialect, this.dialect.abortsOnError ? undefined : client);
    this.#held = { connection, settings: fresh(), fresh };
    return connection;
  }

  /** Closes the connection. What is not committed is lost. */
  leave(): void {
    this.place.session?.close();
    this.place.session = undefined;
    this.#held?.connection.close();
    this.#held = undefined;
  }

  /** In place, even what `seed()` writes must not be committed, so the transaction starts before it. */
  async setUp(): Promise<void> {
    if (!this.leftovers) await this.#beginSession();
  }

  async capture(): Promise<void> {
    await this.leftovers?.capture();
    this.place.session?.keepAsBaseline();
    this.dialect.forgetSchema?.();
  }

  async begin(): Promise<void> {
    this.place.isolated = true;
    await this.#beginSession();
  }

  async #beginSession(): Promise<void> {
    const { place, leftovers } = this;
    if (place.session) return;
    const connection = await this.#connection();
    place.session = new SharedSession(connection, {
      dialect: this.dialect,
      settings: this.#held!.settings,
      obtainAnother: () => place.openShared(place.anyClient()),
      beforeEscape: leftovers && (async () => leftovers.beforeEscape?.()),
    });
  }

  async undo(): Promise<void> {
    const { place, leftovers } = this;
    const { session } = place;
    if (!session) return;
    const { stuck, used } = await session.endTest();
    const { violation, escaped, tainted, connection } = session;
    session.violation = undefined;
    if (leftovers || stuck || !session.hasBaseline) {
      place.session = undefined;
      session.close();
      if (stuck) await this.#kill(connection);
      const test = { escaped, tainted, unsure: place.runsCode || !session.isPlain };
      const isReset = used && (await leftovers?.rollBack(await this.#connection(), test));
      if (used && !stuck && !leftovers) await connection.send('ROLLBACK');
      if (tainted) await this.#kill(connection);
      else if (isReset && this.#held) this.#held.settings = this.#held.fresh();
    }
    this.#held?.settings.ended();
    await place.cleanConnections();
    if (violation) throw violation;
  }

  async #kill({ id }: Connection): Promise<void> {
    this.leave();
    await this.place.kill(id);
  }
}
