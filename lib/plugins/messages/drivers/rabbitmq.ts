import { EventEmitter } from 'node:events';
import type { Link } from '../link.js';
import { connectedEmitter } from './connected-emitter.js';
import { Channel, Exchanges, type Confirm, type PublishOptions } from './rabbitmq-channel.js';

type Setup = (channel: Channel, done: (error?: unknown) => void) => unknown;

const PASSED_ON = (
  'assertQueue assertExchange bindQueue unbindQueue consume cancel ack ackAll nack nackAll close get ' +
  'checkQueue checkExchange purgeQueue deleteQueue deleteExchange bindExchange'
).split(' ');

const exchangesOf = new WeakMap<object, Exchanges>();

function channelWrapper(
  link: Link,
  exchanges: Exchanges,
  { setup, json }: { setup?: Setup; json?: boolean },
): object {
  const wrapper = new EventEmitter();
  let isSetUp = false;
  const channel = new Channel(link, exchanges, () => isSetUp || wrapper.listenerCount('error') > 0);
  const addSetup = (step: Setup): Promise<void> =>
    new Promise((resolve, reject) => {
      const result = step(channel, (error) => (error ? reject(error) : resolve()));
      if (step.length < 2) resolve(result as Promise<void>);
    });
  const ready = Promise.resolve()
    .then(() => setup && addSetup(setup))
    .finally(() => (isSetUp = true))
    .then(
      () => void wrapper.emit('connect'),
      (error: unknown) => void wrapper.emit('error', error),
    );
  const publish = async (
    exchange: string,
    key: string,
    content: Buffer,
    options?: PublishOptions,
    done?: Confirm,
  ) => channel.publish(exchange, key, json ? Buffer.from(JSON.stringify(content)) : content, options, done);
  // With a callback, an error goes there and not into a promise that nobody looks at.
  const guarded = (...args: Parameters<typeof publish>): Promise<unknown> =>
    args[4] ? publish(...args).catch(args[4]) : publish(...args);
  const passedOn = PASSED_ON.map((name) => [
    name,
    (Reflect.get(channel, name) as () => unknown).bind(channel),
  ]);
  return Object.assign(wrapper, Object.fromEntries(passedOn), {
    addSetup,
    waitForConnect: () => ready,
    publish: guarded,
    sendToQueue: (queue: string, content: Buffer, options?: PublishOptions, done?: Confirm) =>
      guarded('', queue, content, options, done),
  });
}

/** Stands for a connection of the package `amqp-connection-manager`. */
export function rabbitMqConnection(link: Link): object {
  const broker = link.broker();
  const exchanges = exchangesOf.get(broker) ?? new Exchanges();
  exchangesOf.set(broker, exchanges);
  return Object.assign(connectedEmitter({}), {
    createChannel: (options = {}) => channelWrapper(link, exchanges, options),
    isConnected: () => !link.isClosed,
    connect: async () => {},
    close: async () => link.close(),
  });
}
