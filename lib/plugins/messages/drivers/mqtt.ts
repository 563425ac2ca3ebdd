import { bytesOf, type Wire } from '../../../internals/nest-microservices-wire.js';
import type { Link } from '../link.js';
import { matches } from '../wildcards.js';
import { connectedEmitter } from './connected-emitter.js';

type Topics = string | string[] | Record<string, unknown>;

interface PublishOptions extends Record<string, unknown> {
  properties?: { userProperties?: object };
}

const listOf = (topics: Topics): string[] =>
  typeof topics === 'string' ? [topics] : Array.isArray(topics) ? topics : Object.keys(topics);

/** A filter that starts with a wildcard does not get the broker's own topics, which start with `$`. */
const covers = (filter: string, topic: string): boolean =>
  !(topic.startsWith('$') && /^[+#]/.test(filter)) &&
  matches('mqtt', filter.replace(/^\$share\/[^/]*\//, ''), topic);

function callBack(args: unknown[], result?: unknown): void {
  const callback = args.findLast((each) => typeof each === 'function');
  if (callback) void Promise.resolve().then(() => callback(null, result));
}

function packetOf({ address, body, options }: Wire): object {
  const { qos = 0, properties } = options ?? {};
  return {
    cmd: 'publish',
    topic: address,
    payload: body,
    qos,
    retain: false,
    dup: false,
    ...(!!properties && { properties }),
  };
}

/** Stands for a client of the package `mqtt`. */
export function mqttClient(link: Link): object {
  const filters = new Set<string>();
  const emitter = connectedEmitter({ cmd: 'connack', sessionPresent: false, returnCode: 0 });
  link.subscribe({
    takes: ({ address }) => [...filters].some((filter) => covers(filter, address)),
    // One by one, as emit() would lose the promises of the listeners.
    receive: (wire) =>
      Promise.all(
        emitter
          .rawListeners('message')
          .map((hear) => hear.call(emitter, wire.address, wire.body, packetOf(wire))),
      ),
  });
  const subscribe = (topics: Topics): object[] =>
    listOf(topics).map((topic) => (filters.add(topic), { topic, qos: 0 }));
  const unsubscribe = (topics: Topics): void => listOf(topics).forEach((topic) => filters.delete(topic));
  const publish = (address: string, message: unknown, given?: unknown): void => {
    const options = typeof given === 'object' ? (structuredClone(given) as PublishOptions) : undefined;
    const headers = options?.properties?.userProperties;
    link.publish({ transport: 'mqtt', address, body: bytesOf(message), options, headers });
  };
  const end = (): void => {
    if (link.isClosed) return;
    link.close();
    client.connected = false;
    emitter.emit('close');
    emitter.emit('end');
  };
  const client = Object.assign(emitter, link.lacking('an MQTT client', ['reconnect']), {
    connected: true,
    options: {},
    subscribe: (topics: Topics, ...rest: unknown[]) => (callBack(rest, subscribe(topics)), emitter),
    unsubscribe: (topics: Topics, ...rest: unknown[]) => (callBack(rest, unsubscribe(topics)), emitter),
    publish: (topic: string, message: unknown, ...rest: unknown[]) => (
      callBack(rest, publish(topic, message, rest[0])),
      emitter
    ),
    end: (...args: unknown[]) => (callBack(args, end()), emitter),
    subscribeAsync: async (topics: Topics) => subscribe(topics),
    unsubscribeAsync: async (topics: Topics) => unsubscribe(topics),
    publishAsync: async (topic: string, message: unknown, options?: object) =>
      publish(topic, message, options),
    endAsync: async () => end(),
  });
  return client;
}
