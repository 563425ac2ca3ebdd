// The private parts of @nestjs/microservices: how each transport calls its serializers. Checked against 10.4, 11.2 and 12.6.
import type { Party } from './nest-microservices-party.js';
import {
  amqpProperties,
  bytesOf,
  jsonOrText,
  kafkaMessage,
  kafkaWire,
  natsMessage,
  type TransportName,
  type Wire,
} from './nest-microservices-wire.js';

/** A request or an event, which has a pattern, or else a response. */
export interface Packet {
  id?: string;
  pattern?: unknown;
  data?: unknown;
  response?: unknown;
  err?: unknown;
  isDisposed?: boolean;
}

interface Codec {
  write(party: Party, serializer: any, packet: Packet, blank: Wire): Promise<Wire>;
  read(party: Party, deserializer: any, wire: Wire): Packet | Promise<Packet>;
}

function withoutOptions(written: any): [Buffer, any] {
  const { options } = written;
  delete written.options;
  return [bytesOf(JSON.stringify(written)), options];
}

const CODECS: Record<TransportName, Codec> = {
  rabbitmq: {
    async write(_party, serializer, packet, blank) {
      const [body, options] = withoutOptions(serializer.serialize(packet));
      return { ...blank, body, headers: options?.headers, options: { ...options, ...blank.options } };
    },
    read: (_party, deserializer, wire) =>
      deserializer.deserialize(jsonOrText(wire.body), amqpProperties(wire)),
  },
  nats: {
    async write(party, serializer, packet, blank) {
      const { data, headers } = await serializer.serialize(packet);
      if (!headers || headers.encode) return { ...blank, body: bytesOf(data), headers };
      const client = new party.nest.ClientNats({ headers });
      // Only a client that has connected has the package's class for headers.
      await (await client.createClient()).close();
      return { ...blank, body: bytesOf(data), headers: client.mergeHeaders() };
    },
    read(party, deserializer, wire) {
      // Up to Nest 11, a deserializer gets the bytes and not the message.
      const takesBytes = 'jsonCodec' in party.standard('Server').deserializer;
      const options = { channel: wire.address, replyTo: wire.replyTo };
      return deserializer.deserialize(takesBytes ? wire.body : natsMessage(wire), options);
    },
  },
  mqtt: {
    async write(party, serializer, packet, blank) {
      // Nest 10 makes the JSON itself, after the serializer.
      const makesText = typeof party.standard('Client').serializer.serialize({}) === 'string';
      const written = serializer.serialize(packet);
      const record = packet.data instanceof party.nest.MqttRecord ? (packet.data as any) : undefined;
      const [body, options] = makesText ? [bytesOf(written), record?.options] : withoutOptions(written);
      return { ...blank, body, options, headers: options?.properties?.userProperties };
    },
    read: (_party, deserializer, wire) =>
      deserializer.deserialize(jsonOrText(wire.body), { channel: wire.address }),
  },
  kafka: {
    async write({ nest }, serializer, { pattern, data, id, response, err, isDisposed }, blank) {
      const names = nest.KafkaHeaders;
      const message = await (pattern === undefined
        ? serializer.serialize(response)
        : serializer.serialize(data, { pattern: blank.address }));
      const headers = {
        ...message.headers,
        ...(id && { [names.CORRELATION_ID]: id }),
        ...(blank.replyTo && { [names.REPLY_TOPIC]: blank.replyTo, [names.REPLY_PARTITION]: '0' }),
        ...(!!err && { [names.NEST_ERR]: JSON.stringify(err) }),
        ...(isDisposed && { [names.NEST_IS_DISPOSED]: Buffer.alloc(1) }),
      };
      return kafkaWire(blank.address, { ...message, headers });
    },
    read({ instance }, deserializer, wire) {
      const message = instance.parser.parse({ ...kafkaMessage(wire), topic: wire.address, partition: 0 });
      return deserializer.deserialize(message, { channel: wire.address });
    },
  },
};

/** Puts a packet into `blank`, as the party's transport does with this serializer. */
export function write(party: Party, serializer: object, packet: Packet, blank: Wire): Promise<Wire> {
  return CODECS[party.transport].write(party, serializer, { ...packet }, blank);
}

export async function read(party: Party, deserializer: object, wire: Wire): Promise<Packet> {
  return CODECS[party.transport].read(party, deserializer, wire);
}

/** The key, the value and the headers of a Kafka message, as a handler would get them. */
export function parseKafka({ nest }: Party, wire: Wire): { key: unknown; value: unknown; headers: object } {
  return new nest.KafkaParser().parse(kafkaMessage(wire));
}

/** What a record builder's result, or a Kafka message, has for a payload. */
export function payloadOf({ nest, transport }: Party, data: any): unknown {
  if ([nest.RmqRecord, nest.NatsRecord, nest.MqttRecord].some((type) => data instanceof type))
    return data.data;
  return transport === 'kafka' && data?.value !== undefined ? data.value : data;
}
