// The rules of RabbitMQ 4 for the settings of queues and exchanges.
import { failedPrecondition, type Refusal } from './rabbitmq-refusal.js';

export interface DeclareOptions extends Record<string, unknown> {
  arguments?: Record<string, unknown>;
}

/** What two declarations of one name must agree on, by RabbitMQ's names, in the order in which it compares them. */
export type Settings = Record<string, unknown>;

interface QueueArgument {
  /** The option of `amqplib` that stands for it. */
  option?: string;
  accepts?(value: unknown): boolean;
}

const between =
  (least: number, most = Infinity) =>
  (value: unknown): boolean =>
    Number.isInteger(value) && Number(value) >= least && Number(value) <= most;

const oneOf =
  (...values: unknown[]) =>
  (value: unknown): boolean =>
    values.includes(value);

const isText = (value: unknown): boolean => typeof value === 'string';

const QUEUE_ARGUMENTS: Record<string, QueueArgument> = {
  'x-expires': { option: 'expires', accepts: between(1) },
  'x-message-ttl': { option: 'messageTtl', accepts: between(0) },
  'x-dead-letter-exchange': { option: 'deadLetterExchange', accepts: isText },
  'x-dead-letter-routing-key': { option: 'deadLetterRoutingKey', accepts: isText },
  'x-max-length': { option: 'maxLength', accepts: between(0) },
  'x-max-length-bytes': { accepts: between(0) },
  'x-max-priority': { option: 'maxPriority', accepts: between(0, 255) },
  'x-overflow': { option: 'overflow', accepts: oneOf('drop-head', 'reject-publish', 'reject-publish-dlx') },
  'x-queue-mode': { option: 'queueMode', accepts: oneOf('default', 'lazy') },
  'x-single-active-consumer': { accepts: oneOf(true, false) },
  'x-delivery-limit': { accepts: Number.isInteger },
  'x-queue-type': {},
};

const EXCHANGE_TYPES = ['direct', 'fanout', 'topic', 'headers'];

/** `amqplib` sends a typed value as `{ '!': type, value }`. */
const untyped = (value: unknown): unknown =>
  typeof value === 'object' && value && '!' in value ? (value as { value?: unknown }).value : value;

export function queueSettings(options: DeclareOptions): Settings {
  const given = Object.entries(QUEUE_ARGUMENTS).map(([name, { option }]) => [
    name,
    untyped((option && options[option]) ?? options.arguments?.[name]),
  ]);
  return {
    durable: options.durable === undefined || !!options.durable,
    auto_delete: !!options.autoDelete,
    ...Object.fromEntries(given),
    'x-queue-type': options.arguments?.['x-queue-type'] ?? 'classic',
  };
}

export const exchangeSettings = (type: string, options: DeclareOptions): Settings => ({
  type,
  durable: options.durable === undefined || !!options.durable,
  auto_delete: !!options.autoDelete,
  internal: !!options.internal,
  'alternate-exchange': options.alternateExchange ?? options.arguments?.['alternate-exchange'],
});

/** `what` is as in `queue 'orders' in vhost '/'`. */
export function invalidQueue(what: string, settings: Settings): Refusal | undefined {
  const has = (name: string): boolean => settings[name] !== undefined;
  const invalid = (name: string, why: string): Refusal =>
    failedPrecondition(`invalid arg '${name}' for ${what}: ${why}`);
  for (const [name, { accepts }] of Object.entries(QUEUE_ARGUMENTS))
    if (has(name) && accepts?.(settings[name]) === false)
      return invalid(name, JSON.stringify(settings[name]));
  if (has('x-dead-letter-routing-key') && !has('x-dead-letter-exchange'))
    return invalid('x-dead-letter-routing-key', 'routing_key_but_no_dlx_defined');
  if (settings['x-queue-type'] === 'classic') return undefined;
  if (has('x-max-priority')) return invalid('x-max-priority', `of queue type ${settings['x-queue-type']}`);
  const property = settings.auto_delete ? 'auto-delete' : !settings.durable && 'non-durable';
  return property ? failedPrecondition(`invalid property '${property}' for ${what}`) : undefined;
}

/** The types that plugins add start with `x-`. */
export const invalidExchange = (type: string): Refusal | undefined =>
  EXCHANGE_TYPES.includes(type) || String(type).startsWith('x-')
    ? undefined
    : failedPrecondition(`unknown exchange type '${type}'`);

export function inequivalence(what: string, current: Settings, received: Settings): Refusal | undefined {
  const name = Object.keys(current).find((each) => current[each] !== received[each]);
  if (!name) return undefined;
  const [is, got] = [current[name], received[name]].map((each) =>
    each === undefined ? 'none' : `'${each}'`,
  );
  return failedPrecondition(`inequivalent arg '${name}' for ${what}: received ${got} but current is ${is}`);
}
