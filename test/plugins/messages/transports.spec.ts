import { Controller } from '@nestjs/common';
import {
  ClientKafka,
  ClientProxyFactory,
  ClientsModule,
  Ctx,
  EventPattern,
  KafkaContext,
  KafkaRetriableException,
  MessagePattern,
  MqttRecordBuilder,
  NatsRecordBuilder,
  Payload,
  RmqContext,
  ServerRMQ,
  type ClientProxy,
} from '@nestjs/microservices';
import amqplib from 'amqplib';
import { Kafka, logLevel, Partitioners } from 'kafkajs';
import encodeRecord from 'kafkajs/src/protocol/recordBatch/record/v0/index.js';
import { messages, network } from 'nest-testbed/plugins';
import { lastValueFrom } from 'rxjs';
import { describe, expect, it } from 'vitest';
import { startedWith } from '../../support/testbeds.js';
import { hybrid, inTestWithMessages, TRANSPORTS } from './fixtures/apps.js';
import { pure } from './fixtures/pure.js';

const clientOf = (settings: any) => ClientProxyFactory.create(settings) as unknown as ClientProxy;

function listener(pattern: unknown, hear: (data: any, context: any) => unknown, On: any = EventPattern) {
  @Controller()
  class Listener {
    @On(pattern)
    hear(@Payload() data: unknown, @Ctx() context: unknown) {
      return hear(data, context);
    }
  }
  return { controllers: [Listener] };
}

describe('Kafka', () => {
  it('records keys, headers and batches, and makes text of a number as Nest does', async () => {
    const t = await inTestWithMessages(hybrid({}));
    const client = clientOf(TRANSPORTS.kafka({ producerOnlyMode: true })) as ClientKafka;
    await lastValueFrom(client.emit('orders', { key: 'o7', value: { id: 7 }, headers: { tenant: 'acme' } }));
    await lastValueFrom(client.emitBatch('counts', { messages: [{ value: 1 }, { value: null }] }));
    expect(t.messages.all()).toMatchObject([
      { pattern: 'orders', key: 'o7', data: { id: 7 }, headers: { tenant: 'acme' } },
      { pattern: 'counts', data: '1' },
      { pattern: 'counts', data: null },
    ]);
  });

  it('refuses a header that kafkajs cannot encode, with its error', async () => {
    const t = await inTestWithMessages(hybrid({}));
    const client = clientOf(TRANSPORTS.kafka({ producerOnlyMode: true }));
    for (const attempt of [1, true, null, undefined, {}, ['a', 1]]) {
      const message = { value: 'v', headers: { attempt } };
      const refusal = await (async () => encodeRecord(message))().catch((error) => error);
      expect(refusal.code).toBe('ERR_INVALID_ARG_TYPE');
      await expect(lastValueFrom(client.emit('orders', message))).rejects.toThrow(refusal);
    }
    expect(t.messages.all()).toEqual([]);
    expect(t.failureReport()).toContain('the header "attempt"');
  });

  it('refuses the whole of a batch that a producer of kafkajs refuses', async () => {
    const t = await inTestWithMessages(hybrid({}));
    const client = clientOf(TRANSPORTS.kafka({ producerOnlyMode: true }));
    await client.connect();
    const [real, imitated] = [new Kafka({ brokers: [] }), client.unwrap<Kafka>()].map((kafka) =>
      kafka.producer({ createPartitioner: Partitioners.DefaultPartitioner }),
    );
    const good = { value: 'v' };
    const batches: any[] = [
      { topic: '', messages: [good] },
      { topic: 'a' },
      { topic: 'a', messages: [good, { key: 'k' }] },
      { topic: 'a', messages: [good] },
    ];
    for (const batch of batches) {
      const { name, message } = (await real.send(batch).catch((error) => error)) as Error;
      await expect(imitated.send(batch)).rejects.toMatchObject({ name, message });
    }
    await imitated.connect();
    for (const bad of [{ value: 1 }, { key: 1, value: 'v' }] as any[])
      await expect(imitated.send({ topic: 'a', messages: [good, bad] })).rejects.toThrow('type number');
    expect(t.messages.all()).toEqual([]);
  });

  it('still needs subscribeToResponseOf() for a request', async () => {
    const t = await inTestWithMessages(hybrid({}));
    t.messages.reply('ask', 1);
    await expect(lastValueFrom(clientOf(TRANSPORTS.kafka()).send('ask', {}))).rejects.toThrow(
      'did not subscribe to the corresponding reply topic',
    );
  });

  it('lets a handler commit and produce, for a topic that a RegExp matches', async () => {
    const app = listener(/^orders\./, async (_, context: KafkaContext) => {
      const { offset, key } = context.getMessage();
      await context.getHeartbeat()();
      await context.getConsumer().commitOffsets([{ topic: context.getTopic(), partition: 0, offset }]);
      await context.getProducer().send({ topic: 'seen', messages: [{ key, value: offset }] });
    });
    const t = await inTestWithMessages(pure(app, TRANSPORTS.kafka()));
    for (const key of ['a', 'b']) await t.messages.emit('orders.eu', { key, value: {} });
    expect(t.messages.all()).toMatchObject([
      { pattern: 'seen', key: 'a', data: '0' },
      { pattern: 'seen', key: 'b', data: '1' },
    ]);
  });

  it('rejects a request that Kafka would deliver again', async () => {
    const retry = () => Promise.reject(new KafkaRetriableException('later'));
    const t = await inTestWithMessages(pure(listener('ask', retry, MessagePattern), TRANSPORTS.kafka()));
    await expect(t.messages.send('ask', {})).rejects.toThrow('later');
  });

  it('rejects a request to an event handler', async () => {
    const t = await inTestWithMessages(pure(listener('told', String), TRANSPORTS.kafka()));
    await expect(t.messages.send('told', {})).rejects.toThrow('Use emit()');
  });

  it('fails the test for a part of the driver that is not imitated', async () => {
    const app = listener('told', (_, context) => context.getConsumer().seek({}));
    const t = await inTestWithMessages(pure(app, TRANSPORTS.kafka()));
    await t.messages.emit('told', {});
    await expect(t.endTest()).rejects.toThrow('does not imitate seek() of a Kafka consumer');
  });
});

describe('RabbitMQ', () => {
  const queues = ['a', 'b'].map((queue) => TRANSPORTS.rabbitmq({ queue }));

  it("gives a test's event to one of several queues, or to the one that it names", async () => {
    const heard: string[] = [];
    const app = listener('told', (_, context) => heard.push(context.getMessage().fields.routingKey));
    const t = await inTestWithMessages(hybrid(app, ...queues));
    await t.messages.emit('told', {});
    await t.messages.emit('told', {}, { queue: 'b' });
    expect(heard).toEqual(['a', 'b']);
    await expect(t.messages.emit('told', {}, { queue: 'c' })).rejects.toThrow('on the queue "c"');
  });

  it("does not bring a message for another service's queue to a handler of the same pattern", async () => {
    const client = clientOf(TRANSPORTS.rabbitmq({ queue: 'far' }));
    const app = listener('ask', (data) => client.send('ask', data), MessagePattern);
    const t = await inTestWithMessages(hybrid(app, queues[0]));
    t.messages.reply('ask', 'from afar');
    expect(await t.messages.send('ask', {})).toBe('from afar');
    expect(t.messages.one('ask').queue).toBe('far');
  });

  it('copies a message of a fanout exchange to each queue', async () => {
    const heard: unknown[] = [];
    const [a, b, sender] = ['a', 'b', ''].map((queue) =>
      TRANSPORTS.rabbitmq({ queue, exchange: 'news', exchangeType: 'fanout' }),
    );
    const app = listener('told', (data) => heard.push(data));
    const t = await inTestWithMessages(hybrid(app, a, b));
    clientOf(sender).emit('told', 1);
    await t.settled();
    expect(heard).toEqual([1, 1]);
    expect(t.messages.one('told')).toMatchObject({ exchange: 'news', key: 'told' });
  });

  it('does not start a server that declares a queue in another way than the first', async () => {
    const servers = [true, false].map((durable) => TRANSPORTS.rabbitmq({ queueOptions: { durable } }));
    await expect(inTestWithMessages(hybrid({}, ...servers))).rejects.toThrow("inequivalent arg 'durable'");
  });

  it('keeps the declarations of two virtual hosts apart, and those of two tests', async () => {
    const t = await inTestWithMessages(hybrid({}));
    async function declare(durable: boolean, url?: string) {
      const client = clientOf(TRANSPORTS.rabbitmq({ queueOptions: { durable } }, url));
      await client.connect();
      await client.close();
    }
    await declare(true);
    await declare(false, 'amqp://127.0.0.1:1/other');
    await expect(declare(false, 'amqp://guest@localhost:1/%2F')).rejects.toThrow('inequivalent');
    await t.endTest();
    await t.beginTest();
    await declare(false);
  });

  it('fails the test for a refusal that nobody listens for, as before Nest 12', async () => {
    const t = await inTestWithMessages(hybrid({}));
    const client = clientOf(TRANSPORTS.rabbitmq());
    await client.connect();
    const setup = (channel: any) => channel.assertQueue('shop', { durable: false });
    await client.unwrap<any>().createChannel({ setup }).waitForConnect();
    await expect(t.endTest()).rejects.toThrow("inequivalent arg 'durable'");
  });

  it('shows how a message was settled, behind a subclass of the server', async () => {
    const app = listener('work', (method, context) =>
      context.getChannelRef()[method](context.getMessage(), false),
    );
    const strategy = new (class extends ServerRMQ {})(TRANSPORTS.rabbitmq({ noAck: false }).options);
    const t = await inTestWithMessages(pure(app, { strategy }));
    for (const method of ['ack', 'nack', 'reject']) await t.messages.emit('work', method);
    expect(
      t.spans.filter('process work').map(({ attributes }) => attributes['messaging.settlement']),
    ).toEqual(['acknowledged', 'requeued', 'rejected']);
  });
});

describe('MQTT', () => {
  const record = (userProperties: any) =>
    new MqttRecordBuilder({}).setQoS(1).setProperties({ userProperties }).build();

  it.each([
    [5, 5, { attempt: '1' }],
    [5, undefined, undefined],
    [undefined, 5, undefined],
  ])('from version %s to version %s, carries the user properties %o', async (from, to, expected) => {
    const heard: unknown[] = [];
    const app = listener('told', (_, context) => heard.push(context.getPacket().properties?.userProperties));
    const t = await inTestWithMessages(pure(app, TRANSPORTS.mqtt({ protocolVersion: to })));
    clientOf(TRANSPORTS.mqtt({ protocolVersion: from })).emit('told', record({ attempt: 1 }));
    await t.settled();
    await t.messages.emit('told', record({ attempt: '1' }));
    expect(heard).toEqual([expected, to && { attempt: '1' }]);
    expect(t.messages.one('told').headers).toEqual(from ? { attempt: '1' } : {});
    expect(t.failureReport().includes('protocolVersion: 5')).toBe(!expected);
  });

  it("delivers with no more than the subscription's QoS", async () => {
    for (const qos of [undefined, 2]) {
      const app = listener('ask', (_, context) => context.getPacket().qos, MessagePattern);
      const t = await inTestWithMessages(pure(app, TRANSPORTS.mqtt({ subscribeOptions: { qos } })));
      expect(await t.messages.send('ask', record({}))).toBe(qos ? 1 : 0);
      await t.stop();
    }
  });

  it.each([
    ['a/+', 'x', {}, 'wildcard'],
    ['', 'x', {}, 'empty'],
    ['a', { id: 1 }, {}, 'payload'],
    ['a', 'x', { qos: 3 }, 'QoS'],
    ['a', 'x', { properties: { userProperties: {} } }, 'userProperties'],
    ['a', 'x', { properties: { userProperties: { tenant: undefined } } }, '"tenant"'],
  ])('fails the test for publish(%j, %j, %j)', async (topic, payload, options, cause) => {
    const t = await inTestWithMessages(hybrid({}));
    const client = clientOf(TRANSPORTS.mqtt({ protocolVersion: 5 }));
    await client.connect();
    await expect(client.unwrap<any>().publishAsync(topic, payload, options)).rejects.toThrow(cause);
    expect(t.messages.all()).toEqual([]);
    await expect(t.endTest()).rejects.toThrow(cause);
  });

  it('refuses a filter with a wildcard in the wrong place', async () => {
    await inTestWithMessages(hybrid({}));
    const client = clientOf(TRANSPORTS.mqtt());
    await client.connect();
    for (const filter of ['a/#/b', 'a+'])
      await expect(client.unwrap<any>().subscribeAsync(filter)).rejects.toThrow(`Invalid topic ${filter}`);
  });
});

it('chooses the transport whose context the handler declares', async () => {
  @Controller()
  class Both {
    @MessagePattern('rabbit')
    rabbit(@Ctx() context: RmqContext) {
      return context.constructor.name;
    }

    @MessagePattern('kafka')
    kafka(@Ctx() context: KafkaContext) {
      return context.constructor.name;
    }
  }
  const t = await inTestWithMessages(
    hybrid({ controllers: [Both] }, TRANSPORTS.kafka(), TRANSPORTS.rabbitmq()),
  );
  expect(await t.messages.send('rabbit', {})).toBe('RmqContext');
  expect(await t.messages.send('kafka', {})).toBe('KafkaContext');
  expect(await t.messages.send('kafka', {}, { transport: 'rabbitmq' })).toBe('RmqContext');
});

it('makes NATS headers of a plain object, and gives an event to overlapping subscriptions', async () => {
  const heard: string[] = [];
  const app = listener(['a.*', 'a.b'], (_, context) => heard.push(context.getHeaders().get('tenant')));
  const t = await inTestWithMessages(pure(app, TRANSPORTS.nats()));
  await t.messages.emit('a.b', new NatsRecordBuilder({}).setHeaders({ tenant: 'acme' }).build());
  expect(heard).toEqual(['acme', 'acme']);
});

describe('custom serializers', () => {
  it('sends the bare payload to a deserializer that expects no envelope', async () => {
    const heard: unknown[] = [];
    const deserializer = { deserialize: (data: unknown, { channel }: any) => ({ pattern: channel, data }) };
    const app = listener('$share/g/sensors/+', (data, context) => heard.push([context.getTopic(), data]));
    const t = await inTestWithMessages(pure(app, TRANSPORTS.mqtt({ deserializer })));
    await t.messages.emit('sensors/1', { celsius: 20 });
    await t.messages.emit('sensors/2', Buffer.from('on'));
    expect(heard).toEqual([
      ['sensors/1', { celsius: 20 }],
      ['sensors/2', 'on'],
    ]);
  });

  it('asks for the bytes when a deserializer understands nothing else', async () => {
    const heard: unknown[] = [];
    const deserializer = { deserialize: ({ event, body }: any) => ({ pattern: event, data: body }) };
    const app = listener('told', (data) => heard.push(data));
    const t = await inTestWithMessages(pure(app, TRANSPORTS.rabbitmq({ deserializer })));
    await expect(t.messages.emit('told', 1)).rejects.toThrow('give the payload as a Buffer');
    await t.messages.emit('told', Buffer.from('{"event":"told","body":1}'));
    expect(heard).toEqual([1]);
  });

  it("records the payload and the bytes of a client's serializer, and replies through its deserializer", async () => {
    const settings = TRANSPORTS.rabbitmq({
      serializer: { serialize: ({ pattern, data }: any) => ({ event: pattern, body: data }) },
      deserializer: { deserialize: (packet: any) => ({ ...packet, response: new Date(packet.response) }) },
    });
    const t = await inTestWithMessages(
      hybrid({ imports: [ClientsModule.register([{ name: 'C', ...settings }])] }),
    );
    t.messages.reply('when', '2030-01-01');
    expect(await lastValueFrom(t.get<ClientProxy>('C').send('when', { id: 1 }))).toEqual(
      new Date('2030-01-01'),
    );
    const { data, body } = t.messages.one('when');
    expect([data, String(body)]).toEqual([{ id: 1 }, '{"event":"when","body":{"id":1}}']);
  });
});

it.each([
  ['amqplib', () => amqplib.connect('amqp://127.0.0.1:1')],
  [
    'kafkajs',
    () =>
      new Kafka({ brokers: ['127.0.0.1:1'], retry: { retries: 0 }, logLevel: logLevel.NOTHING })
        .admin()
        .connect(),
  ],
])('refuses a raw client of %s, and says what can stand in for it', async (_, connect) => {
  const t = await startedWith(hybrid({}), { messages: messages(), network: network() });
  await t.beginTest();
  await connect().catch(() => {});
  await expect(t.endTest()).rejects.toThrow(/looks like a message broker[^]*services\.replace\(\)/);
});
