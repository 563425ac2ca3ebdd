import type { PluginContext, TestHandle } from '../../core/plugin.js';
import { activity, type Call } from '../../internals/nest-microservices-handlers.js';
import type { Party } from '../../internals/nest-microservices-party.js';
import type { Wire } from '../../internals/nest-microservices-wire.js';
import { writeFor } from './counterpart.js';
import { whyUnanswered, type Deliveries, type Receiver } from './deliveries.js';
import { noAnswer, tooLate } from './failures.js';
import type { Link, LinkedBroker } from './link.js';
import type { Replies } from './replies.js';
import { sentMessage, type SentMessage } from './sent-message.js';

interface BrokerParts {
  context: PluginContext;
  deliveries: Deliveries;
  replies: Replies;
  record(message: SentMessage): void;
  routeOf(pattern: unknown): string;
}

/** Of each group the first, as a broker gives a message to only one of them. */
export function oneOfEachGroup(receivers: Receiver[]): Receiver[] {
  return receivers.filter(
    ({ subscription: { group } }, at) =>
      group === undefined || receivers.findIndex((other) => other.subscription.group === group) === at,
  );
}

export const handlerOf = (
  { party, subscription }: Receiver,
  route: string,
): ReturnType<Party['handlerFor']> =>
  party.role === 'Server' ? party.handlerFor(subscription.route ?? route) : undefined;

/** Where the answer to a request goes. MQTT has no field for it, so Nest derives it from the topic. */
const answerAddress = ({ replyTo, address }: Wire): string => replyTo ?? `${address}/reply`;

/** Stands for all the brokers of one suite, and decides where each of the app's messages goes. */
export class Broker implements LinkedBroker {
  /** The app's servers and clients. */
  readonly parties = new Set<Party>();
  isStopped = false;
  readonly #links = new Set<Link>();
  /** For each address that answers go to: those of the test's requests that wait there. */
  readonly #answerAddresses = new Map<string, Set<(wire: Wire) => void>>();
  /** What waits in the queue of each RabbitMQ server that has not begun to listen. */
  readonly #backlogs = new Map<Party, Array<() => void>>();

  constructor(readonly parts: BrokerParts) {}

  meet(party: Party): void {
    this.parties.add(party);
    if (party.role === 'Server' && party.transport === 'rabbitmq') this.#backlogs.set(party, []);
  }

  attach(link: Link): void {
    this.#links.add(link);
    this.parties.add(link.party);
    if (link.subscriptions.size > 0) this.#release(link.party);
  }

  /** A server that the boot has not started never takes what is in its queue. */
  endBoot(): void {
    for (const server of this.#backlogs.keys()) this.#release(server);
  }

  detach(link: Link): void {
    this.#links.delete(link);
    this.parties.delete(link.party);
  }

  fail(error: Error): Error {
    return this.#isLate() ? error : this.parts.context.fail(error);
  }

  note(text: string): void {
    if (!this.#isLate()) this.parts.context.note(text);
  }

  currentTest(): TestHandle {
    return this.parts.context.currentTest();
  }

  get receivers(): Receiver[] {
    return [...this.#links].flatMap(({ party, subscriptions }) =>
      Array.from(subscriptions, (subscription) => ({ party, subscription })),
    );
  }

  /** Marks an address as one that answers go to, and gives the set of those who listen there for a test. */
  answersAt(request: Wire): Set<(wire: Wire) => void> {
    const key = `${request.transport} ${answerAddress(request)}`;
    return this.#answerAddresses.get(key) ?? this.#answerAddresses.set(key, new Set()).get(key)!;
  }

  publish({ party }: Link, wire: Wire): void {
    const current = activity.getStore()?.call;
    const call = current?.client === party ? current : undefined;
    const waiting = this.#answerAddresses.get(`${wire.transport} ${wire.address}`);
    if (waiting) for (const hear of waiting) hear(wire);
    if (waiting && !call) return this.#answer(wire);
    const message = sentMessage(party, wire, call);
    const route = this.parts.routeOf(message.pattern);
    if (this.#isLate()) return call?.request?.reject(tooLate(route));
    this.parts.record(message);
    if (call?.request) this.answersAt(wire);
    if (!call?.request || !this.parts.replies.routes.includes(route))
      return this.#dispatch(wire, route, call);
    // Read again, so that a function that changes its argument does not change the record.
    this.#reply(wire, route, sentMessage(party, wire, call).data, call);
  }

  #release(server: Party): void {
    const backlog = this.#backlogs.get(server) ?? [];
    this.#backlogs.delete(server);
    for (const dispatch of backlog) dispatch();
  }

  #isLate(): boolean {
    return this.isStopped || this.parts.context.isLate();
  }

  #receiversOf(wire: Wire): Receiver[] {
    return oneOfEachGroup(
      this.receivers.filter(
        ({ party, subscription }) => party.transport === wire.transport && subscription.takes(wire),
      ),
    );
  }

  #answer(wire: Wire): void {
    for (const receiver of this.#receiversOf(wire))
      if (receiver.party.role === 'Client') this.parts.deliveries.deliverAnswer(receiver, wire);
  }

  #dispatch(wire: Wire, route: string, call: Call | undefined): void {
    const { context, deliveries } = this.parts;
    const request = call?.request;
    const receivers = this.#receiversOf(wire);
    const [, backlog] =
      [...this.#backlogs].find(([{ queue }]) => !wire.exchange && queue === wire.address) ?? [];
    if (backlog && wire.transport === 'rabbitmq' && receivers.length === 0) {
      const test = context.currentTest();
      return void backlog.push(() => test.run(() => this.#dispatch(wire, route, call)));
    }
    if (request && !receivers.some((receiver) => handlerOf(receiver, route)?.answers))
      return request.reject(this.fail(noAnswer(route, this.#answerable(), context.currentTest())));
    const handled = Promise.all(receivers.map((receiver) => deliveries.deliver(receiver, wire, route)));
    if (request) void whyUnanswered(handled, route).then((error) => error && request.reject(error));
  }

  #answerable(): Map<string, string> {
    const servers = [...this.parties].filter(({ role }) => role === 'Server');
    return new Map([
      ...servers.flatMap(({ routes }) => routes.map((route) => [route, 'a handler of the app'] as const)),
      ...this.parts.replies.routes.map((route) => [route, 'a reply'] as const),
    ]);
  }

  #reply(wire: Wire, route: string, data: unknown, { client, request }: Call): void {
    const id = request!.id();
    const { transport } = wire;
    const blank: Wire = {
      transport,
      address: answerAddress(wire),
      body: null,
      options: { correlationId: id },
    };
    let written: Promise<unknown> = Promise.resolve();
    const respond: Parameters<Replies['answer']>[2] = (packet) => {
      written = written
        .then(async () => this.#answer(await writeFor(client, [...this.parties], { ...packet, id }, blank)))
        .catch((error: Error) => request!.reject(this.fail(error)));
      void this.parts.deliveries.track(`the reply to ${route}`, written);
    };
    void activity.run({}, () => this.parts.replies.answer(route, data, respond));
  }
}
