import { origin } from '../../core/origin.js';
import type { Endpoint } from '../../core/sockets.js';
import type { Host } from '../../core/test-scope.js';
import type { Trace } from '../../core/trace.js';
import { sameDatabase, sameServer, showAddress } from '../address.js';
import type { Address, Client, Library } from '../drivers/driver.js';
import { SERVER_ENGINES } from '../engines/engines.js';
import { ServerStore } from '../engines/server/server-store.js';
import type { Destination } from './destination.js';
import { reachedEarlier } from './refusals.js';
import { letThrough } from './socket-guard.js';

interface Passage {
  address: Address;
  line: string;
  store?: ServerStore;
  /** Set while what its clients write is held back in a transaction. */
  probation?: Promise<unknown>;
}

/** The other databases and servers that the app has been allowed to reach. */
export class Passages {
  readonly #passages: Passage[] = [];
  readonly #sockets: Array<{ to: Endpoint; trace: Trace }> = [];
  /** Called with each statement that goes through one. May throw. */
  check: (address: Address, sql: string) => void = () => {};

  constructor(private readonly host: Host) {}

  #find(address: Address): Passage | undefined {
    return this.#passages.find((each) => sameDatabase(each.address, address));
  }

  /** Whether more clients may connect there by themselves. */
  isOpen(address: Address): boolean {
    const passage = this.#find(address);
    return !!passage && !passage.probation;
  }

  hasServer(to: Endpoint): boolean {
    return this.#passages.some(({ address }) => sameServer(address, to));
  }

  note(address: Address, line: string): Passage {
    if (!this.#find(address)) this.#passages.push({ address, line });
    return this.#find(address)!;
  }

  noteSocket(to: Endpoint, trace: Trace): void {
    if (this.#sockets.length < 100 && !this.#sockets.some((each) => sameServer(each.to, to)))
      this.#sockets.push({ to, trace });
  }

  /** For a client that has been kept waiting, and so can no longer connect by itself. */
  open(library: Library, address: Address, line: string): Destination {
    const passage = this.note(address, line);
    passage.store ??= new ServerStore({
      engine: SERVER_ENGINES[library.family],
      library,
      dial: (connect) => origin.run({ host: this.host }, () => (letThrough(), connect())),
      check: (sql) => this.check(address, sql),
    });
    return { store: passage.store };
  }

  /** The same, but nothing is committed until the boot has shown that the database is not the app's. */
  async openOnProbation(first: Client, line: string): Promise<Destination> {
    const { library, address } = first;
    const { store } = this.open(library, address, line);
    const passage = this.#find(address)!;
    if (!passage.probation) {
      store.lastClient = first;
      passage.probation = store.rollback().setUp!();
      this.host.undo.push(() => passage.probation && store.close());
    }
    await passage.probation;
    return { store };
  }

  async endProbation(): Promise<void> {
    for (const passage of this.#passages.filter(({ probation }) => probation)) {
      await passage.probation;
      await passage.store!.commitSession();
      passage.probation = undefined;
    }
  }

  /** Throws if the app has reached this address already. */
  becomesConfigured(address: Address): void {
    const passage = this.#find(address);
    const line = passage?.line ?? this.#sockets.find(({ to }) => sameServer(to, address))?.trace.line;
    if (line === undefined) return;
    const error = this.host.refuse(reachedEarlier(showAddress(address), line, !!passage?.probation));
    void passage?.store?.close();
    throw error;
  }
}
