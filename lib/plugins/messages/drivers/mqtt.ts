import { TestbedError } from '../../../core/errors.js';
import { bytesOf, type Wire } from '../../../internals/nest-microservices-wire.js';
import type { Link } from '../link.js';
import { matches } from '../wildcards.js';
import { connectedEmitter } from './connected-emitter.js';
import { asSent, faultOf, isFilter, type PublishOptions } from './mqtt-packets.js';

interface SubscribeOptions {
  qos?: number;
}

type Topics = string | string[] | Record<string, SubscribeOptions>;

const listOf = (topics: Topics): string[] =>
  typeof topics === 'string' ? [topics] : Array.isArray(topics) ? topics : Object.keys(topics);

/** A filter that starts with a wildcard does not get the broker's own topics, which start with `$`. */
const covers = (filter: string, topic: string): boolean =>
  !(topic.startsWith('$') && /^[+#]/.test(filter)) &&
  matches('mqtt', filter.replace(/^\$share\/[^/]*\//, ''), topic);

const optionsIn = <T>(given: unknown): T | undefined =>
  typeof given === 'object' && given ? (given as T) : undefined;

/** Gives the outcome of `work` to the callback among the arguments. */
function callBack(args: unknown[], work: () => unknown): void {
  const callback = args.findLast((each) => typeof each === 'function') ?? (() => {});
  new Promise((resolve) => resolve(work())).then(
    (result) => callback(null, result),
    (error: unknown) => callback(error),
  );
}

/** Only version 5 has properties. Without it they are lost on the way, and nobody is told. */
function carried(link: Link, topic: string, properties: unknown): PublishOptions['properties'] {
  if (!properties || link.party.speaksMqtt5) return optionsIn(properties);
  const party = link.party.role.toLowerCase();
  link
    .broker()
    .note(`MQTT drops the properties of a message to ${topic}, as its ${party} lacks protocolVersion: 5.`);
  return undefined;
}

function packetOf(link: Link, { address, body, options }: Wire, mostQos: number): object {
  const properties = asSent(carried(link, address, options?.properties));
  return {
    cmd: 'publish',
    topic: address,
    payload: body,
    qos: Math.min(Number(options?.qos ?? 0), mostQos),
    retain: false,
    dup: false,
    ...(properties && { properties }),
  };
}

function publishOn(link: Link, address: string, message: unknown, given: PublishOptions = {}): void {
  const properties = carried(link, address, given.properties);
  const fault = faultOf(address, message, { ...given, properties });
  if (fault)
    throw link.broker().fail(new TestbedError(`MQTT cannot carry the message to "${address}": ${fault}.`));
  const options = { ...given, properties: asSent(properties) };
  const headers = options.properties?.userProperties;
  link.publish({ transport: 'mqtt', address, body: bytesOf(message), options, headers });
}

/** Stands for a client of the package `mqtt`. */
export function mqttClient(link: Link): object {
  /** Each with its QoS. */
  const filters = new Map<string, number>();
  const emitter = connectedEmitter({ cmd: 'connack', sessionPresent: false, returnCode: 0 });
  const qosFor = ({ address }: Wire): number[] =>
    [...filters].flatMap(([filter, qos]) => (covers(filter, address) ? qos : []));
  link.subscribe({
    takes: (wire) => qosFor(wire).length > 0,
    receive(wire) {
      const packet = packetOf(link, wire, Math.max(0, ...qosFor(wire)));
      // One by one, as emit() would lose the promises of the listeners.
      return Promise.all(
        emitter.rawListeners('message').map((hear) => hear.call(emitter, wire.address, wire.body, packet)),
      );
    },
  });
  function subscribe(topics: Topics, options?: SubscribeOptions): object[] {
    const invalid = listOf(topics).find((topic) => !isFilter(topic));
    if (invalid !== undefined) throw new Error(`Invalid topic ${invalid}`);
    return listOf(topics).map((topic) => {
      const own = Array.isArray(topics) || typeof topics === 'string' ? options : topics[topic];
      const qos = own?.qos ?? 0;
      filters.set(topic, qos);
      return { topic, qos };
    });
  }
  const unsubscribe = (topics: Topics): void => listOf(topics).forEach((topic) => filters.delete(topic));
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
    subscribe: (topics: Topics, ...rest: unknown[]) => (
      callBack(rest, () => subscribe(topics, optionsIn(rest[0]))),
      emitter
    ),
    unsubscribe: (topics: Topics, ...rest: unknown[]) => (callBack(rest, () => unsubscribe(topics)), emitter),
    publish(topic: string, message: unknown, ...rest: unknown[]) {
      // It throws outside a suite with messages(), also for a caller that has no callback.
      link.broker();
      callBack(rest, () => publishOn(link, topic, message, optionsIn(rest[0])));
      return emitter;
    },
    end: (...args: unknown[]) => (callBack(args, end), emitter),
    subscribeAsync: async (topics: Topics, options?: SubscribeOptions) => subscribe(topics, options),
    unsubscribeAsync: async (topics: Topics) => unsubscribe(topics),
    publishAsync: async (topic: string, message: unknown, options?: PublishOptions) =>
      publishOn(link, topic, message, options),
    endAsync: async () => end(),
  });
  return client;
}
