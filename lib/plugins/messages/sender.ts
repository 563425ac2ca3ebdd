import { randomUUID } from 'node:crypto';
import type { INestApplicationContext } from '@nestjs/common';
import { declaredTransports, type Handling } from '../../internals/nest-microservices-handlers.js';
import type { Party } from '../../internals/nest-microservices-party.js';
import type { TransportName, Wire } from '../../internals/nest-microservices-wire.js';
import { handlerOf, oneOfEachGroup, type Broker } from './broker.js';
import { readFrom, writeFor } from './counterpart.js';
import { whyUnanswered, whyUnhandled, type Receiver } from './deliveries.js';
import { handlerFailure, noHandler, notAnswering, tooLate } from './failures.js';
import type { MessagePattern, SentMessage } from './sent-message.js';

/**
 * Chooses among several servers of the app that have a handler for a pattern.
 * @example await t.messages.emit('order.placed', { id: 1 }, { queue: 'billing' });
 */
export type MessageTarget = Partial<Pick<SentMessage, 'transport' | 'queue'>>;

const REPLY_TO: Record<TransportName, (route: string, id: string) => string | undefined> = {
  kafka: (route) => `${route.replace(/[^\w.-]/g, '_')}.reply`,
  rabbitmq: (_, id) => `amq.rabbitmq.reply-to.${id}`,
  nats: (_, id) => `_INBOX.${id}`,
  mqtt: () => undefined,
};

/** On these, the answers to all requests for a pattern arrive at one address. */
const SHARED_ANSWERS: TransportName[] = ['kafka', 'mqtt'];

function blankFor({ party, subscription }: Receiver, route: string, id?: string): Wire {
  const { transport } = party;
  const exchange = subscription.queue === undefined ? undefined : party.exchange;
  return {
    transport,
    exchange,
    address: exchange ? route : (subscription.queue ?? route),
    body: null,
    ...(id && { replyTo: REPLY_TO[transport](route, id), options: { correlationId: id } }),
  };
}

/** Sends a test's messages to the app, as another service would. */
export class Sender {
  app: INestApplicationContext | undefined;

  constructor(private readonly broker: Broker) {}

  async emit(pattern: MessagePattern, data: unknown, target: MessageTarget): Promise<void> {
    const route = this.broker.parts.routeOf(pattern);
    const receivers = this.#receiversFor(route, target);
    const wire = await this.#write(receivers[0]!, pattern, data);
    const error = whyUnhandled(await this.#deliver(receivers, wire, route), route);
    if (error) throw error;
  }

  async send(pattern: MessagePattern, data: unknown, target: MessageTarget): Promise<unknown> {
    const route = this.broker.parts.routeOf(pattern);
    const receivers = this.#receiversFor(route, target);
    if (!receivers.some((receiver) => handlerOf(receiver, route)?.answers)) throw notAnswering(route);
    const id = randomUUID();
    const wire = await this.#write(receivers[0]!, pattern, data, id);
    const listeners = this.broker.answersAt(wire);
    let hear!: (wire: Wire) => void;
    const answered = new Promise((resolve, reject) => {
      listeners.add((hear = this.#listener(receivers[0]!.party, id, resolve, reject)));
      void whyUnanswered(this.#deliver(receivers, wire, route), route).then(
        (error) => error && reject(error),
      );
    });
    return answered.finally(() => listeners.delete(hear));
  }

  #listener(
    server: Party,
    id: string,
    resolve: (last: unknown) => void,
    reject: (error: Error) => void,
  ): (wire: Wire) => void {
    let last: { response: unknown } | undefined;
    let reading: Promise<void> = Promise.resolve();
    const read = async (wire: Wire): Promise<void> => {
      const { err, response, isDisposed, id: got } = await readFrom(server, [...this.broker.parties], wire);
      if (SHARED_ANSWERS.includes(wire.transport) && got !== undefined && got !== id) return;
      if (err) return reject(handlerFailure(err));
      // Up to Nest 11, Kafka carries the end of a stream as a null.
      const isOnlyEnd = isDisposed && (response === undefined || (last && wire.body === null));
      if (!isOnlyEnd) last = { response };
      if (isDisposed) resolve(last?.response);
    };
    return (wire: Wire): void => void (reading = reading.then(() => read(wire)).catch(reject));
  }

  #write(receiver: Receiver, pattern: MessagePattern, data: unknown, id?: string): Promise<Wire> {
    const { routeOf, deliveries } = this.broker.parts;
    const blank = blankFor(receiver, routeOf(pattern), id);
    const packet = { pattern, data, ...(id && { id }) };
    return deliveries.track(
      `the message ${routeOf(pattern)}`,
      writeFor(receiver.party, [...this.broker.parties], packet, blank),
    );
  }

  #deliver(receivers: Receiver[], wire: Wire, route: string): Promise<Array<Handling | undefined>> {
    return Promise.all(
      receivers.map((receiver) => this.broker.parts.deliveries.deliver(receiver, wire, route)),
    );
  }

  /** Nest gives a handler to every server of the app, so a message goes to only one: else it would run twice. */
  #receiversFor(route: string, { transport, queue }: MessageTarget): Receiver[] {
    if (this.broker.parts.context.isLate()) throw tooLate(route);
    const listening = this.broker.receivers.filter(
      ({ party }) =>
        party.role === 'Server' &&
        (transport ?? party.transport) === party.transport &&
        (queue ?? party.queue) === party.queue,
    );
    const able = listening.filter(
      (receiver) =>
        (receiver.subscription.queue !== undefined ||
          receiver.subscription.takes(blankFor(receiver, route))) &&
        handlerOf(receiver, route),
    );
    if (able.length > 0) {
      const server = this.#likeliest(able, route);
      return oneOfEachGroup(able.filter(({ party }) => party === server));
    }
    const handled = listening.flatMap(({ party }) =>
      party.routes.map((each) => [each, party.transport] as const),
    );
    const where = queue === undefined ? (transport ? ` on ${transport}` : '') : ` on the queue "${queue}"`;
    throw noHandler(route, new Map(handled), where);
  }

  /** The one whose context the handler declares. Then one where the handler may acknowledge, and then the first. */
  #likeliest(able: Receiver[], route: string): Party {
    if (able.every(({ party }) => party === able[0]!.party)) return able[0]!.party;
    const declared = this.app ? declaredTransports(this.app) : [];
    const score = (receiver: Receiver): number => {
      const { party } = receiver;
      const handled = handlerOf(receiver, route)!.route;
      const isDeclared = declared.some(
        ([pattern, transport]) =>
          transport === party.transport && this.broker.parts.routeOf(pattern) === handled,
      );
      return (isDeclared ? 2 : 0) + (party.acknowledgesByHand ? 1 : 0);
    };
    return able.toSorted((a, b) => score(b) - score(a))[0]!.party;
  }
}
