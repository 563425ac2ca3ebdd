import { TestbedError } from '../../core/errors.js';
import type { TestHandle } from '../../core/plugin.js';
import type { Party } from '../../internals/nest-microservices-party.js';
import type { Wire } from '../../internals/nest-microservices-wire.js';

/** What a driver can say about a message that it has been handed. */
export interface Receipt {
  /** Adds a word to the message's line in the report, and lets the next message of its lane go. */
  settle(word: string): void;
}

export interface Subscription {
  takes(wire: Wire): boolean;
  /** Of the subscriptions of one group, only one gets a message. */
  group?: string;
  /** The route of its handler, where that is not found by the message's pattern. */
  route?: string;
  /** The queue that it consumes. */
  queue?: string;
  /** The messages of one lane are handled one after the other. */
  laneOf?(wire: Wire): string | undefined;
  receive(wire: Wire, receipt: Receipt): unknown;
}

/** What a link needs of the broker of a suite. */
export interface LinkedBroker {
  attach(link: Link): void;
  detach(link: Link): void;
  publish(link: Link, wire: Wire): void;
  fail(error: Error): Error;
  note(text: string): void;
  currentTest(): TestHandle;
}

/** One connection of a server or a client. It belongs to no suite, as a module may hold its client through several. */
export class Link {
  readonly subscriptions = new Set<Subscription>();
  isClosed = false;
  readonly #brokers = new Set<LinkedBroker>();

  constructor(
    readonly party: Party,
    private readonly findBroker: () => LinkedBroker | undefined,
  ) {}

  /** The broker of the suite that the running code belongs to. */
  broker(): LinkedBroker {
    const broker = this.findBroker();
    if (!broker)
      throw new TestbedError(
        `cannot use this ${this.party.transport} client here: it connected in a suite that has messages(), and ` +
          `no such suite is running. Add this.use(messages()) to this suite, or close the client in the other.`,
      );
    if (!this.isClosed) this.#brokers.add((broker.attach(this), broker));
    return broker;
  }

  publish(wire: Wire): void {
    this.broker().publish(this, wire);
  }

  /** Returns the function that ends the subscription. */
  subscribe(subscription: Subscription): () => void {
    this.subscriptions.add(subscription);
    this.broker();
    return () => void this.subscriptions.delete(subscription);
  }

  close(): void {
    this.isClosed = true;
    this.subscriptions.clear();
    for (const broker of this.#brokers) broker.detach(this);
  }

  /** Methods that fail the test, for the parts of a driver that are not imitated. */
  lacking(owner: string, methods: string[]): Record<string, () => never> {
    const refuse = (method: string) => (): never => {
      throw this.broker().fail(
        new TestbedError(
          `messages() does not imitate ${method}() of ${owner}. Replace the provider that calls it, with ` +
            `services.replace(), or test this part with a real broker and without messages().`,
        ),
      );
    };
    return Object.fromEntries(methods.map((method) => [method, refuse(method)]));
  }
}
