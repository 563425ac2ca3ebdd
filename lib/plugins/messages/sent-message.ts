import { parseKafka, payloadOf } from '../../internals/nest-microservices-codecs.js';
import type { Call } from '../../internals/nest-microservices-handlers.js';
import type { Party } from '../../internals/nest-microservices-party.js';
import { jsonOrText, plainHeaders, type Wire } from '../../internals/nest-microservices-wire.js';

/**
 * What a handler is declared for, and a client sends to.
 * @example await t.messages.send({ cmd: 'price' }, { sku: 'tea' });
 */
export type MessagePattern = string | number | object;

/**
 * One message that the app sent.
 * @example const { data, transport } = t.messages.one('order.placed');
 */
export interface SentMessage {
  /**
   * The pattern as the app gave it.
   * @example t.messages.one({ pattern: { cmd: 'sum' } });
   */
  pattern: MessagePattern;
  /**
   * The payload as a receiving handler would get it.
   * @example t.messages.one({ data: { id: 7 } });
   */
  data: unknown;
  /**
   * Whether the app called `send()` and waits for an answer, or not.
   * @example t.messages.filter({ kind: 'request' });
   */
  kind: 'request' | 'event';
  /**
   * The kind of broker that it went to.
   * @example t.messages.filter({ transport: 'kafka' });
   */
  transport: 'kafka' | 'rabbitmq' | 'nats' | 'mqtt';
  /**
   * Its headers, which MQTT calls user properties.
   * @example t.messages.one({ headers: { tenant: 'acme' } });
   */
  headers: Record<string, unknown>;
  /**
   * The key of a Kafka message, or the routing key for a RabbitMQ exchange.
   * @example t.messages.one({ key: 'order-7' });
   */
  key?: unknown;
  /**
   * The RabbitMQ queue that it was sent straight to.
   * @example t.messages.one({ queue: 'billing' });
   */
  queue?: string;
  /**
   * The RabbitMQ exchange that it was published to.
   * @example t.messages.one({ exchange: 'orders' });
   */
  exchange?: string;
  /**
   * The bytes that the serializer made.
   * @example const text = t.messages.one('order.placed').body?.toString();
   */
  body: Buffer | null;
}

/** A copy with what JSON keeps. What JSON cannot hold is left as it is, as a serializer of the app's may hold it. */
export function throughJson(value: unknown): unknown {
  try {
    return Buffer.isBuffer(value) ? value : (JSON.parse(JSON.stringify(value)) as unknown);
  } catch {
    return value;
  }
}

function contentOf(sender: Party, wire: Wire): Pick<SentMessage, 'pattern' | 'data' | 'headers' | 'key'> {
  if (wire.transport === 'kafka') {
    const { key, value, headers } = parseKafka(sender, wire);
    return { pattern: wire.address, data: value, headers: { ...headers }, ...(key !== null && { key }) };
  }
  const value = jsonOrText(wire.body) as { pattern?: MessagePattern; data?: unknown } | null;
  const [pattern, data] = value?.pattern === undefined ? [wire.address, value] : [value.pattern, value.data];
  return { pattern, data, headers: plainHeaders(wire) };
}

/** `call` is missing for what the app has given straight to a driver. */
export function sentMessage(sender: Party, wire: Wire, call: Call | undefined): SentMessage {
  const { transport, body, exchange, address } = wire;
  return {
    ...contentOf(sender, wire),
    ...(call && { pattern: throughJson(call.pattern) as MessagePattern }),
    // Only the receiver knows how to read the bytes of a custom serializer.
    ...(call && sender.custom('serializer') && { data: throughJson(payloadOf(sender, call.data)) }),
    ...(transport === 'rabbitmq' && (exchange ? { exchange, key: address } : { queue: address })),
    kind: call?.request ? 'request' : 'event',
    transport,
    body,
  };
}
