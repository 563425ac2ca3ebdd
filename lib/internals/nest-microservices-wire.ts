// The form in which drivers hand a message to @nestjs/microservices. Checked against kafkajs 2.2, amqplib 2.4, nats 2.29 and @nats-io/transport-node 3.4.
import { realDateNow } from '../node/real-time.js';

export type TransportName = 'kafka' | 'rabbitmq' | 'nats' | 'mqtt';

/**
 * A payload, whose shape only the app knows.
 * @example t.messages.reply('stock.reserve', (data) => ({ sku: data.sku, reserved: true }));
 */
export type AnyData = any;

/** A message as a broker holds it. */
export interface Wire {
  transport: TransportName;
  /** The topic, the subject or the routing key. */
  address: string;
  /** RabbitMQ's. Without one, the address is a queue. */
  exchange?: string;
  body: Buffer | null;
  headers?: object;
  key?: Buffer | null;
  replyTo?: string;
  /** What else the driver was given, such as a priority or a QoS. */
  options?: Record<string, unknown>;
}

/** Always a copy, as the sender may change its buffer afterwards. */
export function bytesOf(value: unknown): Buffer {
  return Buffer.from(ArrayBuffer.isView(value) ? (value as Uint8Array) : String(value ?? ''));
}

export function jsonOrText(body: Buffer | null): unknown {
  try {
    return JSON.parse(String(body));
  } catch {
    return String(body);
  }
}

const defined = (values: object = {}): Array<[string, unknown]> =>
  Object.entries(values).filter(([, value]) => value !== undefined);

export interface KafkaMessage {
  key?: unknown;
  value?: unknown;
  headers?: Record<string, unknown>;
  partition?: number;
  timestamp?: string;
}

export function kafkaWire(topic: string, { key, value, headers, partition, timestamp }: KafkaMessage): Wire {
  const bytes = (part: unknown): Buffer | null =>
    part === undefined || part === null ? null : bytesOf(part);
  const encoded = defined(headers ?? {}).map(([name, part]) => [
    name,
    Array.isArray(part) ? part.map(bytes) : bytes(part),
  ]);
  return {
    transport: 'kafka',
    address: topic,
    key: bytes(key),
    body: bytes(value),
    headers: Object.fromEntries(encoded),
    replyTo: headers?.kafka_replyTopic?.toString(),
    options: { partition, timestamp },
  };
}

export function kafkaMessage({ key, body, headers, options }: Wire, offset = 0): object {
  return {
    magicByte: 2,
    attributes: 0,
    timestamp: String(options?.timestamp ?? realDateNow()),
    offset: String(offset),
    key: key ?? null,
    value: body,
    headers: { ...headers },
    isControlRecord: false,
  };
}

/** The properties that arrive as they were given, with their types. */
export const AMQP_PROPERTIES: Record<string, 'string' | 'number'> = {
  contentType: 'string',
  contentEncoding: 'string',
  priority: 'number',
  correlationId: 'string',
  messageId: 'string',
  timestamp: 'number',
  type: 'string',
  userId: 'string',
  appId: 'string',
};

export function amqpProperties({ options = {}, headers, replyTo }: Wire): object {
  const persistent = options.persistent ?? (options.deliveryMode ? options.deliveryMode !== 1 : undefined);
  return {
    ...Object.fromEntries(Object.keys(AMQP_PROPERTIES).map((name) => [name, options[name]])),
    headers: Object.fromEntries(defined(headers)),
    deliveryMode: persistent === undefined ? undefined : persistent ? 2 : 1,
    expiration: options.expiration?.toString(),
    replyTo,
  };
}

export function natsMessage({ address, body, headers, replyTo }: Wire): object {
  const native = headers as any;
  return {
    subject: address,
    reply: replyTo ?? '',
    data: body,
    headers: native?.constructor.decode(native.encode()),
    string: () => String(body),
    json: (reviver?: never) => JSON.parse(String(body), reviver),
  };
}

/** The headers of NATS are an object of its own class, which holds a list for each name. */
export function plainHeaders({ transport, headers }: Wire): Record<string, unknown> {
  if (transport !== 'nats' || !headers) return Object.fromEntries(defined(headers));
  const lists = Array.from(headers as Iterable<[string, string[]]>);
  return Object.fromEntries(lists.map(([name, values]) => [name, values.length > 1 ? values : values[0]]));
}
