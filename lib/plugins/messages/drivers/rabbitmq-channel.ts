import { randomUUID } from 'node:crypto';
import { EventEmitter } from 'node:events';
import { TestbedError } from '../../../core/errors.js';
import {
  AMQP_PROPERTIES,
  amqpProperties,
  bytesOf,
  type Wire,
} from '../../../internals/nest-microservices-wire.js';
import type { Link, Receipt } from '../link.js';
import { matches } from '../wildcards.js';
import { Declarations, ON_DEFAULT_EXCHANGE } from './rabbitmq-declarations.js';
import { errorOf, failedPrecondition, type Refusal } from './rabbitmq-refusal.js';
import type { DeclareOptions } from './rabbitmq-settings.js';

const DIRECT_REPLY = 'amq.rabbitmq.reply-to';

/** The exchanges of one suite's broker, and the queues that are bound to them. */
export class Exchanges {
  readonly types = new Map([
    ['amq.topic', 'topic'],
    ['amq.fanout', 'fanout'],
  ]);
  readonly declarations = new Declarations();
  readonly bindings = new Map<string, { queue: string; exchange: string; key: string }>();

  leadsTo(queue: string, { exchange, address }: Wire): boolean {
    if (!exchange) return address === queue;
    const type = this.types.get(exchange) ?? 'direct';
    const fits = (key: string): boolean =>
      type === 'topic' ? matches('rabbitmq', key, address) : type !== 'direct' || key === address;
    return [...this.bindings.values()].some(
      (each) => each.queue === queue && each.exchange === exchange && fits(each.key),
    );
  }
}

export interface PublishOptions extends Record<string, unknown> {
  headers?: object;
  replyTo?: string;
}

export type Confirm = (error: null) => void;

interface Delivered {
  fields: { deliveryTag: number };
}

/** Throws what `amqplib` does for a field that it cannot encode. */
function checkType(field: string, value: unknown, type: 'string' | 'number'): void {
  if (value === undefined || value === null || (typeof value === type && !Number.isNaN(value))) return;
  const wanted = type === 'string' ? 'a string (up to 255 chars)' : 'a number (but not NaN)';
  throw new TypeError(`Field '${field}' is the wrong type; must be ${wanted}`);
}

/** Stands for a confirm channel of the package `amqplib`. */
export class Channel extends EventEmitter {
  readonly #replyAddress = `${DIRECT_REPLY}.${randomUUID()}`;
  readonly #consumers = new Map<string, () => void>();
  readonly #unsettled = new Map<number, Receipt>();
  #lastTag = 0;
  #prefetch = 0;

  constructor(
    private readonly link: Link,
    private readonly exchanges: Exchanges,
    /** Whether an error of the channel's set-up would reach the app. */
    private readonly isHeard: () => boolean,
  ) {
    super();
    const lacking = 'get checkQueue checkExchange purgeQueue deleteQueue deleteExchange bindExchange recover';
    Object.assign(this, link.lacking('a RabbitMQ channel', lacking.split(' ')));
  }

  /** RabbitMQ closes the channel, and `amqplib` rejects. */
  #refuse(operation: string, refusal: Refusal | undefined, advice: string): void {
    if (!refusal) return;
    const error = errorOf(`Operation failed: ${operation};`, refusal);
    const explanation = `RabbitMQ refuses this: ${refusal.kind} - ${refusal.reason}.\n${advice}`;
    // Up to Nest 11 nobody listens, and the app would crash or wait for ever.
    if (!this.isHeard()) return void this.link.broker().fail(new TestbedError(explanation, { cause: error }));
    this.link.broker().note(explanation);
    void this.close();
    if (this.listenerCount('error') > 0) this.emit('error', errorOf('Channel closed by server:', refusal));
    this.emit('close');
    throw error;
  }

  async assertQueue(queue?: string, options?: DeclareOptions): Promise<object> {
    const refusal = this.exchanges.declarations.queue(this.link, queue ?? '', options ?? {});
    this.#refuse('QueueDeclare', refusal, 'Check the queueOptions of each server and client of this queue.');
    return { queue: queue || `amq.gen-${randomUUID()}`, messageCount: 0, consumerCount: 0 };
  }

  async assertExchange(exchange: string, type: string, options?: DeclareOptions): Promise<object> {
    const refusal = this.exchanges.declarations.exchange(this.link, exchange, type, options ?? {});
    this.#refuse('ExchangeDeclare', refusal, 'Check the options of each server and client of this exchange.');
    this.exchanges.types.set(exchange, type);
    return { exchange };
  }

  async bindQueue(queue: string, exchange: string, key = ''): Promise<void> {
    if (!exchange) this.#refuse('QueueBind', ON_DEFAULT_EXCHANGE, 'Give the exchange a name.');
    this.exchanges.bindings.set(JSON.stringify([queue, exchange, key]), { queue, exchange, key });
  }

  async unbindQueue(queue: string, exchange: string, key = ''): Promise<void> {
    this.exchanges.bindings.delete(JSON.stringify([queue, exchange, key]));
  }

  async prefetch(count: number): Promise<void> {
    checkType('prefetchCount', count, 'number');
    this.#prefetch = count;
  }

  async consume(
    name: string,
    onMessage: (message: object) => unknown,
    { noAck = false, consumerTag = `amq.ctag-${randomUUID()}` } = {},
  ): Promise<object> {
    if (name === DIRECT_REPLY && !noAck) {
      const refusal = failedPrecondition('reply consumer cannot acknowledge');
      this.#refuse(
        'BasicConsume',
        refusal,
        'Take noAck: false from the client. It is an option for a server.',
      );
    }
    const queue = name === DIRECT_REPLY ? this.#replyAddress : name;
    const receive = (wire: Wire, receipt: Receipt): unknown => {
      const deliveryTag = ++this.#lastTag;
      if (!noAck) this.#unsettled.set(deliveryTag, receipt);
      const { exchange = '', address: routingKey } = wire;
      return onMessage({
        content: bytesOf(wire.body),
        fields: { consumerTag, deliveryTag, redelivered: false, exchange, routingKey },
        properties: amqpProperties(wire),
      });
    };
    const unsubscribe = this.link.subscribe({
      takes: (wire) => this.exchanges.leadsTo(queue, wire),
      queue,
      group: queue,
      laneOf: () => (!noAck && this.#prefetch === 1 ? consumerTag : undefined),
      receive,
    });
    this.#consumers.set(consumerTag, unsubscribe);
    return { consumerTag };
  }

  async cancel(consumerTag: string): Promise<void> {
    this.#consumers.get(consumerTag)?.();
  }

  publish(
    exchange: string,
    key: string,
    content: Buffer,
    options?: PublishOptions,
    confirm?: Confirm,
  ): boolean {
    if (!Buffer.isBuffer(content)) throw new TypeError('content is not a buffer');
    for (const [name, type] of Object.entries(AMQP_PROPERTIES)) checkType(name, options?.[name], type);
    this.#checkExpiration(options?.expiration);
    this.link.publish({
      transport: 'rabbitmq',
      exchange,
      address: key ?? '',
      body: bytesOf(content),
      headers: { ...options?.headers },
      replyTo: options?.replyTo === DIRECT_REPLY ? this.#replyAddress : options?.replyTo,
      options: { ...options },
    });
    if (confirm) void Promise.resolve(null).then(confirm);
    return true;
  }

  sendToQueue(queue: string, content: Buffer, options?: PublishOptions, confirm?: Confirm): boolean {
    return this.publish('', queue, content, options, confirm);
  }

  async waitForConfirms(): Promise<void> {}

  ack(message: Delivered, allUpTo = false): void {
    this.#settle(message, 'acknowledged', { allUpTo });
  }

  nack(message: Delivered, allUpTo = false, requeue = true): void {
    this.#settle(message, requeue ? 'requeued' : 'rejected', { allUpTo });
    if (requeue)
      this.link
        .broker()
        .note('The app requeued a message. RabbitMQ would deliver it again, and messages() does not.');
  }

  reject(message: Delivered, requeue = true): void {
    this.nack(message, false, requeue);
  }

  ackAll(): void {
    for (const deliveryTag of this.#unsettled.keys()) this.ack({ fields: { deliveryTag } });
  }

  nackAll(requeue = true): void {
    for (const deliveryTag of this.#unsettled.keys()) this.nack({ fields: { deliveryTag } }, false, requeue);
  }

  async close(): Promise<void> {
    for (const unsubscribe of this.#consumers.values()) unsubscribe();
  }

  #checkExpiration(expiration: unknown): void {
    const text = String(expiration ?? 0);
    if (/^\d+$/.test(text)) return;
    throw this.link
      .broker()
      .fail(
        new TestbedError(
          `the app sent a message with the expiration "${text}", so RabbitMQ would close the channel with ` +
            `PRECONDITION_FAILED.\nGive a whole number of milliseconds.`,
        ),
      );
  }

  #settle({ fields: { deliveryTag } }: Delivered, word: string, { allUpTo }: { allUpTo: boolean }): void {
    if (!this.#unsettled.has(deliveryTag))
      this.link
        .broker()
        .fail(
          new TestbedError(
            `the app ${word} a message of the queue "${this.link.party.queue}" that is settled already, so ` +
              `RabbitMQ would close the channel with PRECONDITION_FAILED.\n` +
              `Settle each message once, and only on a server that has the option noAck: false.`,
          ),
        );
    for (const [tag, receipt] of this.#unsettled) {
      if (allUpTo ? tag > deliveryTag : tag !== deliveryTag) continue;
      this.#unsettled.delete(tag);
      receipt.settle(word);
    }
  }
}
