import { isError } from '../../core/errors.js';
import { during, runningTestbeds, origin } from '../../core/origin.js';
import type { Address, Client, ClientQuery, Connection, Channel } from '../drivers/driver.js';
import { SERVER_ENGINES } from '../engines/engines.js';
import type { VirtualConnection } from '../engines/server/virtual-connection.js';
import { statementOf } from '../sql/statement.js';
import type { Destination } from '../test-databases/destination.js';
import { checkReplica, isReplica } from './replicas.js';

/** `waits`: the client must not count as connected until it is known where it goes. */
export type Route = Destination | { later: Promise<Destination>; waits: boolean };

/** A host name that exists only here. A client with one belongs to one test database, whoever makes it. */
export const ALIAS = /^testbed-\d+\.invalid$/;
const CONNECTING = 'a connection to the database';

const arrival = ({ later }: { later: Promise<Destination> }): Promise<Destination> =>
  during(later, CONNECTING);

/** Takes one client's statements, one at a time, to the database that stands for its address now. */
export class ClientChannel implements Channel {
  #destination: Destination | undefined;
  #virtual: VirtualConnection | undefined;
  /** The last statement that has not returned. */
  #tail: Promise<unknown> | undefined;
  #closed = false;

  constructor(
    private readonly client: Client,
    private readonly first: Route,
    /** Asks again, when the database is gone or another app uses the client. */
    private readonly route: () => Route,
    /** For the statements that go to a real database. */
    private readonly check: (address: Address, sql: string) => void,
  ) {
    if ('physical' in first) this.#bind(first);
    else this.#enqueue(async () => this.#bind(await arrival(first))).catch(() => {}); // Its statements ask again.
  }

  #bind(destination: Destination): void {
    if (destination.physical === this.#destination?.physical || this.#closed) return;
    const lasting = this.#virtual?.lasting.filter(({ stays }) => stays);
    this.#virtual?.close();
    [this.#destination, this.#virtual] = [
      destination,
      destination.physical.addVirtualConnection(this.client, lasting),
    ];
  }

  get connection(): Connection | undefined {
    return this.#virtual?.current;
  }

  #enqueue<T>(work: () => Promise<T>): Promise<T> {
    const result = this.#tail ? this.#tail.then(work) : work();
    const done = (): void => void (this.#tail === tail && (this.#tail = undefined));
    const tail: Promise<unknown> = (this.#tail = result.then(done, done));
    return result;
  }

  async ready(): Promise<void> {
    const { first } = this;
    if (!('physical' in first) && !first.waits) return;
    const { physical, monitor } = 'physical' in first ? first : await first.later;
    // While a test database is being replaced, the first statement connects.
    if (physical.session || monitor?.isBusy) return;
    const connecting = this.#enqueue(async () => this.#virtual?.connect());
    await during(connecting, CONNECTING);
  }

  /** A module-level pool serves each app that the process boots. */
  get #isStale(): boolean {
    const { physical, monitor } = this.#destination ?? {};
    if (!physical || physical.closed) return true;
    if (
      !monitor ||
      ALIAS.test(this.client.address.host) ||
      (runningTestbeds.size < 2 && monitor.testbed.isActive) ||
      this.#virtual!.inTransaction
    )
      return false;
    const from = origin.getStore();
    return !(
      from?.testbed === monitor.testbed || from?.tests?.some((test) => test.testbed === monitor.testbed)
    );
  }

  run(query: ClientQuery, parameters: unknown): Promise<unknown> {
    const statement = statementOf(query.text, SERVER_ENGINES[this.client.address.family].syntax);
    if (query.streams) this.#destination?.physical.session?.allowStream(statement);
    return this.#enqueue(async () => {
      if (this.#isStale && !this.#closed) {
        const route = this.route();
        this.#bind('physical' in route ? route : await arrival(route));
      }
      if (this.#closed) throw new Error('Connection terminated');
      const [{ physical, monitor }, virtual] = [this.#destination!, this.#virtual!];
      if (monitor && isReplica(this.client)) checkReplica(statement, this.client.address.family);
      if (!monitor && !physical.full) this.check(this.client.address, statement.sql);
      const send = async (): Promise<unknown> => {
        let request;
        try {
          request = physical.prepare(statement, query, parameters);
        } catch (error) {
          throw monitor && isError(error) ? monitor.testbed.refuse(error) : error;
        }
        const result = await virtual.run(request);
        physical.ran(request, result);
        return result;
      };
      return monitor ? monitor.pass(statement, parameters, send) : send();
    });
  }

  release(): void {
    // A client may be released before its last statements have been sent.
    if (this.#tail) void this.#tail.then(() => this.#virtual?.release());
    else this.#virtual?.release();
  }

  forget(): void {
    void this.#enqueue(async () => this.#virtual?.forget());
  }

  async close({ now }: { now: boolean }): Promise<void> {
    if (!now) await this.#tail;
    this.#closed = true;
    this.#virtual?.close();
  }
}
