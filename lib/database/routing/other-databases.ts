import { origin } from '../../core/origin.js';
import type { RunningTestbed } from '../../core/test-scope.js';
import { sameServer } from '../../node/endpoint.js';
import { accessOf } from '../../fence/access.js';
import { hooks } from '../../fence/hooks.js';
import type { Address, Client } from '../drivers/driver.js';
import { SERVER_ENGINES } from '../engines/engines.js';
import { ServerDatabase } from '../engines/server/server-database.js';
import { mayBeSameServer, sameDatabase, sameName } from '../sql/address.js';
import type { Destination } from '../test-databases/destination.js';
import { reachedEarlier } from './refusals.js';

interface OtherDatabase {
  address: Address;
  line: string;
  physical?: ServerDatabase;
  /** Set while what its clients write is held back in a transaction. */
  holding?: Promise<unknown>;
}

/** The real databases that the app has been let through to. */
export class OtherDatabases {
  readonly #all: OtherDatabase[] = [];

  constructor(private readonly testbed: RunningTestbed) {}

  get settled(): Address[] {
    return this.#all.filter(({ holding }) => !holding).map(({ address }) => address);
  }

  note(address: Address, line: string): OtherDatabase {
    const known = this.#all.find((each) => sameDatabase(each.address, address));
    return known ?? this.#all[this.#all.push({ address, line }) - 1]!;
  }

  /** For a client that has been kept waiting, and so can no longer connect by itself. */
  open({ library, address }: Client, line: string): Destination {
    const other = this.note(address, line);
    other.physical ??= new ServerDatabase({
      engine: SERVER_ENGINES[library.family],
      library,
      dial: (connect) => origin.run({ testbed: this.testbed }, () => hooks.asChecked(connect)),
    });
    return { physical: other.physical };
  }

  /** The same, but nothing is committed until the boot has shown that the database is not the app's. */
  async holdBack(client: Client, line: string): Promise<Destination> {
    const [{ physical }, other] = [this.open(client, line), this.note(client.address, line)];
    if (!other.holding) {
      physical.lastClient = client;
      other.holding = physical.rollback().setUp!();
      this.testbed.undo.push(() => other.holding && physical.close());
    }
    await other.holding;
    return { physical };
  }

  async commit(): Promise<void> {
    for (const other of this.#all.filter(({ holding }) => holding)) {
      await other.holding;
      await other.physical!.commitSession();
      other.holding = undefined;
    }
  }

  /** Throws if one of them has turned out to be the app's database at `own`. */
  checkUntouched(own: Address): void {
    const isAllowed = (other: Address): boolean =>
      accessOf(this.testbed).allowed.some((each) => sameServer(each, other));
    const isApps = (other: Address): boolean =>
      sameName(other, own) && (mayBeSameServer(other, own) || !isAllowed(other));
    const other = this.#all.find(({ address }) => isApps(address));
    if (!other) return;
    const error = this.testbed.refuse(
      reachedEarlier(other.address, other.line, { rolledBack: !!other.holding }),
    );
    void other.physical?.close();
    throw error;
  }
}
