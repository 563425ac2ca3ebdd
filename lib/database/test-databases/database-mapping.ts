import { internally } from '../../core/untraced.js';
import { hooks } from '../../fence/hooks.js';
import type { Library } from '../drivers/driver.js';
import { SERVER_ENGINES } from '../engines/engines.js';
import { DatabaseNames } from '../engines/server/database-names.js';
import type { ServerDatabase } from '../engines/server/server-database.js';
import { addressAt, type Address } from '../sql/address.js';
import type { StatementMonitor } from '../strategies/statement-monitor.js';
import type { ManagedDatabase } from '../strategies/managed-database.js';
import type { Destination } from './destination.js';

export interface OpenedDatabase extends Destination {
  monitor: StatementMonitor;
  database: ManagedDatabase;
}

/** The addresses that the app has for one database, and the test database that takes its place. */
export class DatabaseMapping {
  readonly addresses: Address[] = [];
  readonly names: DatabaseNames;
  /** The same without the names of its test databases. */
  readonly configuredNames = new DatabaseNames('mysql');
  readonly opening: Promise<OpenedDatabase>;
  opened: OpenedDatabase | undefined;
  /** The account in the app's variables, until a client has shown its own. */
  likelyUser: string | undefined;
  #account: { user: string; taken: Promise<void>; isTaken: boolean } | undefined;

  constructor(
    readonly library: Library,
    open: (mapping: DatabaseMapping) => Promise<OpenedDatabase>,
  ) {
    this.names = new DatabaseNames(SERVER_ENGINES[library.family].syntax);
    // After the caller has added its addresses.
    this.opening = Promise.resolve().then(async () => (this.opened = await open(this)));
    this.opening.then(hooks.publish, () => {}); // Reported to whoever needs the database.
  }

  get testAddress(): Address | undefined {
    const own = this.opened?.physical.own;
    return own && addressAt(own.full);
  }

  get user(): string | undefined {
    return this.addresses[0]?.user ?? this.likelyUser;
  }

  /** Gives the test database the settings that the app's account would have, once that account is known. */
  async takeOnAccount({ own, engine }: ServerDatabase): Promise<void> {
    const { user } = this;
    if (!user || !own || !engine.takeOnAccount || this.#account?.user === user) return;
    const taken = internally(async () => engine.takeOnAccount!(await own.control(), user, 'if there'));
    this.#account = { user, taken, isTaken: false };
    const account = this.#account;
    await taken;
    account.isTaken = true;
  }

  /** A connection gets the database's settings as it opens. */
  afterAccount<T>(open: () => Promise<T>): Promise<T> {
    return this.#account?.isTaken === false ? this.#account.taken.then(open) : open();
  }
}
