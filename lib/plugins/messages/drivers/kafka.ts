import { EventEmitter } from 'node:events';
import { kafkaMessage, kafkaWire, type KafkaMessage } from '../../../internals/nest-microservices-wire.js';
import type { Link } from '../link.js';

type Topic = string | RegExp;

interface Batch {
  topic: string;
  messages: KafkaMessage[];
}

const EVENTS = (
  'CONNECT DISCONNECT REQUEST REQUEST_TIMEOUT REQUEST_QUEUE_SIZE HEARTBEAT COMMIT_OFFSETS GROUP_JOIN FETCH ' +
  'FETCH_START START_BATCH_PROCESS END_BATCH_PROCESS STOP CRASH REBALANCING RECEIVED_UNSUBSCRIBED_TOPICS'
).split(' ');

const TOPIC_NAME = /^[\w.-]{1,249}$/;

const nothing = async (): Promise<void> => {};

/** The producers and consumers of each link that are connected. */
const connected = new WeakMap<Link, Set<object>>();

interface Connectable {
  members: { connect(): Promise<void>; disconnect(): Promise<void>; events: object; on: unknown };
  tell(event: string, payload?: object): void;
  isConnected(): boolean;
}

function connectable(link: Link, owner: string): Connectable {
  const emitter = new EventEmitter();
  const events = Object.fromEntries(EVENTS.map((name) => [name, `${owner}.${name.toLowerCase()}`]));
  const tell = (name: string, payload?: object): void =>
    void emitter.emit(events[name]!, { type: events[name], payload });
  const on = (event: string, listener: () => void): (() => void) => {
    emitter.on(event, listener);
    return () => void emitter.off(event, listener);
  };
  const all = connected.get(link) ?? connected.set(link, new Set()).get(link)!;
  const connect = async (): Promise<void> => {
    all.add(emitter);
    link.isClosed = false;
    tell('CONNECT');
  };
  const disconnect = async (): Promise<void> => {
    if (all.delete(emitter) && all.size === 0) link.close();
    tell('DISCONNECT');
  };
  return { members: { events, on, connect, disconnect }, tell, isConnected: () => all.has(emitter) };
}

function refusal(message: string, name = 'KafkaJSNonRetriableError'): Error {
  return Object.assign(new Error(message), { name, retriable: name === 'KafkaJSError' });
}

function checkBatch({ topic, messages }: Batch): void {
  if (!topic) throw refusal('Invalid topic');
  if (!messages) throw refusal(`Invalid messages array [${messages}] for topic "${topic}"`);
  const empty = messages.find(({ value }) => value === undefined);
  if (empty) throw refusal(`Invalid message without value for topic "${topic}": ${JSON.stringify(empty)}`);
}

/** `kafkajs` measures each part before it encodes it, which throws for all but text and bytes. */
function checkParts(link: Link, topic: string, { key, value, headers }: KafkaMessage): void {
  const ofHeaders = Object.entries(headers ?? {}).flatMap(([name, parts]) =>
    [parts].flat().map((part) => [`the header "${name}"`, part] as const),
  );
  for (const [what, part] of [['the key', key ?? ''], ['the value', value ?? ''], ...ofHeaders]) {
    try {
      Buffer.byteLength(part as string);
    } catch (error) {
      link.broker().note(`kafkajs cannot send ${what} of a message to ${topic}. Make it text or a Buffer.`);
      throw error;
    }
  }
}

function producerOf(link: Link): object {
  const { members, isConnected } = connectable(link, 'producer');
  async function sendBatch({ topicMessages = [] }: { topicMessages?: Batch[] }): Promise<object[]> {
    topicMessages.forEach(checkBatch);
    // What is sent after the app has stopped is dropped, as any late message is.
    if (!isConnected() && !link.isClosed) throw refusal('The producer is disconnected', 'KafkaJSError');
    for (const { topic, messages } of topicMessages)
      for (const each of messages) checkParts(link, topic, each);
    return topicMessages.map(({ topic, messages }) => {
      if (!TOPIC_NAME.test(topic)) link.broker().note(`Kafka itself would refuse the topic name ${topic}.`);
      for (const message of messages) link.publish(kafkaWire(topic, message));
      return { topicName: topic, partition: 0, errorCode: 0 };
    });
  }
  return {
    ...members,
    ...link.lacking('a Kafka producer', ['transaction']),
    send: (batch: Batch) => sendBatch({ topicMessages: [batch] }),
    sendBatch,
  };
}

function consumerOf(link: Link, groupId: string): object {
  const { members, tell } = connectable(link, 'consumer');
  const topics: Topic[] = [];
  const offsets = new Map<string, number>();
  let unsubscribe: (() => void) | undefined;
  const stop = async (): Promise<void> => (unsubscribe?.(), tell('STOP'));
  const lacking = link.lacking('a Kafka consumer', ['seek', 'pause', 'resume', 'describeGroup']);
  return {
    ...members,
    ...lacking,
    subscribe: async (given: { topic?: Topic; topics?: Topic[] }) =>
      void topics.push(...(given.topics ?? [given.topic!])),
    async run({ eachMessage }: { eachMessage?(payload: object): unknown }) {
      if (!eachMessage) link.lacking('a Kafka consumer without eachMessage', ['run']).run!();
      unsubscribe = link.subscribe({
        takes: ({ address }) =>
          topics.some((topic) =>
            typeof topic === 'string' ? topic === address : address.search(topic) >= 0,
          ),
        group: groupId,
        laneOf: ({ address }) => `${groupId} ${address}`,
        receive(wire) {
          const offset = offsets.get(wire.address) ?? 0;
          offsets.set(wire.address, offset + 1);
          const message = kafkaMessage(wire, offset);
          return eachMessage!({
            topic: wire.address,
            partition: 0,
            message,
            heartbeat: nothing,
            pause: lacking.pause,
          });
        },
      });
      tell('GROUP_JOIN', {
        groupId,
        memberAssignment: Object.fromEntries(topics.map((topic) => [topic, [0]])),
      });
    },
    commitOffsets: nothing,
    paused: () => [],
    stop,
    async disconnect() {
      await stop();
      await members.disconnect();
    },
  };
}

/** Every topic exists without being made, so all there is to keep is the names that the app has asked for. */
function adminOf(link: Link, made: Set<string>): object {
  return {
    ...connectable(link, 'admin').members,
    ...link.lacking('a Kafka admin', [
      'deleteTopics',
      'createPartitions',
      'fetchTopicMetadata',
      'fetchTopicOffsets',
      'fetchOffsets',
      'describeCluster',
      'describeGroups',
      'listGroups',
    ]),
    listTopics: async () => [...made],
    async createTopics({ topics }: { topics: Array<{ topic: string }> }) {
      const before = made.size;
      for (const { topic } of topics) made.add(topic);
      return made.size > before;
    },
  };
}

/** Stands for the class `Kafka` of the package `kafkajs`. */
export function kafkaClient(link: Link): object {
  const made = new Set<string>();
  return {
    producer: () => producerOf(link),
    consumer: ({ groupId }: { groupId: string }) => consumerOf(link, groupId),
    admin: () => adminOf(link, made),
  };
}
