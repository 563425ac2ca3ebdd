// One suite for the imitation and for the real brokers, where real Nest services stand at the other end.
import { randomUUID } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import { Controller } from '@nestjs/common';
import {
  ClientProxyFactory,
  ClientsModule,
  Ctx,
  EventPattern,
  MessagePattern,
  Payload,
  RmqRecordBuilder,
  RpcException,
  type ClientProxy,
} from '@nestjs/microservices';
import { lastValueFrom, of, toArray } from 'rxjs';
import { afterAll, beforeAll, describe, expect, it, onTestFinished } from 'vitest';
import type { RealBroker } from '../../support/brokers.js';
import { inTest, type Settings } from '../../support/testbeds.js';
import { hybrid, inTestWithMessages, TRANSPORTS } from './fixtures/apps.js';
import { realCounterpart, WITH_TENANT } from './fixtures/counterpart.js';
import { pure } from './fixtures/pure.js';
import { CHANNEL_CASES } from './fixtures/rabbitmq-rules.js';
import { Shop, shopModule } from './fixtures/shop.js';
import { STARTS, WORLDS } from './fixtures/worlds.js';

describe.each(WORLDS)('%s %s', (kind, name) => {
  let broker: RealBroker | undefined;
  beforeAll(async () => void (broker = kind === 'real' ? await STARTS[name]!() : undefined));
  afterAll(() => broker?.stop());

  async function open(appOf: (own: any, stock: any) => Settings, options: object = {}) {
    const [own, stock] = [options, {}].map((more) =>
      TRANSPORTS[name](
        {
          ...(name === 'rabbitmq' && { queue: randomUUID() }),
          ...(name === 'mqtt' && { protocolVersion: 5 }),
          ...more,
        },
        broker?.url,
      ),
    );
    if (kind === 'imitated') {
      const t = await inTestWithMessages(appOf(own, stock));
      return { t, other: t.messages };
    }
    const t = await inTest(appOf(own, stock));
    return {
      t,
      other: await realCounterpart(name, { ...own, options: { ...own.options, noAck: true } }, stock),
    };
  }

  async function shop(options?: object) {
    const { t, other } = await open((own, stock) => hybrid(shopModule(own, stock), own), options);
    return { other, app: t.get(Shop) };
  }

  it('passes a request and its answer through JSON', async () => {
    const { other } = await shop();
    expect(await other.send('echo', { when: new Date(1), gone: undefined })).toStrictEqual({
      data: { when: '1970-01-01T00:00:00.001Z' },
      at: '1970-01-01T00:00:00.000Z',
    });
  });

  it('serves a pure microservice, and an object pattern in any order of its keys', async () => {
    const { other } = await open((own, stock) => pure(shopModule(own, stock), own));
    expect(await other.send({ version: 1, cmd: 'sum' }, [1, 2])).toEqual({ sum: 3 });
  });

  it('keeps the answers of simultaneous requests apart', async () => {
    const { other } = await shop();
    const answers = await Promise.all([1, 2, 3].map((n) => other.send('echo', { n })));
    expect(answers).toMatchObject([1, 2, 3].map((n) => ({ data: { n } })));
  });

  it("gives a handler its transport's context, with the headers of a record", async () => {
    const { other } = await shop();
    expect(await other.send('context', WITH_TENANT[name]({}))).toEqual({ to: 'context', tenant: 'acme' });
  });

  it('answers with the last value of an Observable', async () => {
    expect(await (await shop()).other.send('stream', {})).toEqual({ n: 2 });
  });

  it('passes on an RpcException, and hides any other error', async () => {
    const { other } = await shop();
    await expect(other.send('refuse', {})).rejects.toMatchObject({ code: 409, message: 'sold out' });
    await expect(other.send('crash', {})).rejects.toMatchObject({ message: 'Internal server error' });
  });

  it('runs guards, pipes, interceptors and filters', async () => {
    const { other } = await shop();
    expect(await other.send('enhanced', { count: '4' })).toEqual({ result: 5 });
    await expect(other.send('enhanced', { count: 'x' })).rejects.toMatchObject({
      message: 'filtered: Validation failed (numeric string is expected)',
    });
    await expect(other.send('enhanced', { isBanned: true })).rejects.toMatchObject({
      message: 'filtered: Forbidden resource',
    });
  });

  it('gives an event to each of its handlers once', async () => {
    const { other, app } = await shop();
    await other.emit('paid', { id: 7 });
    await expect.poll(() => app.heard).toEqual([{ first: { id: 7 } }, { second: { id: 7 } }]);
  });

  it("brings the app's messages to its own handlers", async () => {
    const { app } = await shop();
    expect(await lastValueFrom(app.self.send('echo', { a: 1 }))).toMatchObject({ data: { a: 1 } });
    app.self.emit('paid', { id: 8 });
    await expect.poll(() => app.heard).toHaveLength(2);
  });

  it('shows what the app emitted, without its record', async () => {
    const { other, app } = await shop();
    await lastValueFrom(app.stock.emit('stock.taken', WITH_TENANT[name]({ at: new Date(0) })));
    await expect
      .poll(() => other.all())
      .toMatchObject([{ pattern: 'stock.taken', data: { at: '1970-01-01T00:00:00.000Z' } }]);
  });

  it("answers the app's request with a value, a stream or an error", async () => {
    const { other, app } = await shop();
    const ask = () => lastValueFrom(app.stock.send('stock.count', { sku: 'tea' }).pipe(toArray()));
    other.reply('stock.count', ({ sku }: any) => ({ sku, at: new Date(0) }));
    expect(await ask()).toEqual([{ sku: 'tea', at: '1970-01-01T00:00:00.000Z' }]);
    other.reply('stock.count', () => of({ n: 1 }, { n: 2 }));
    expect(await ask()).toEqual([{ n: 1 }, { n: 2 }]);
    other.reply('stock.count', () => {
      throw new RpcException({ code: 404 });
    });
    await expect(ask()).rejects.toEqual({ code: 404 });
  });

  if (name === 'rabbitmq' || name === 'nats')
    it('speaks through serializers that both ends share', async () => {
      const scramble = (text: string) => Buffer.from(text).toString('hex');
      const unscramble = (text: string) => JSON.parse(Buffer.from(text, 'hex').toString());
      const { other, app } = await shop({
        serializer: { serialize: (packet: object) => ({ data: scramble(JSON.stringify(packet)) }) },
        deserializer: { deserialize: (got: any) => unscramble(Buffer.from(got.data ?? got).toString()) },
      });
      expect(await other.send('echo', { a: 1 })).toMatchObject({ data: { a: 1 } });
      expect(await lastValueFrom(app.self.send('echo', { a: 2 }))).toMatchObject({ data: { a: 2 } });
    });

  if (name !== 'kafka')
    it('routes by wildcards', async () => {
      const { one, many, at } = {
        rabbitmq: { one: 'a.*.c', many: 'b.#', at: '.' },
        nats: { one: 'a.*.c', many: 'b.>', at: '.' },
        mqtt: { one: 'a/+/c', many: 'b/#', at: '/' },
      }[name];
      const heard: string[] = [];
      @Controller()
      class Listener {
        @EventPattern([one, many])
        hear(@Payload() data: string) {
          heard.push(data);
        }
      }
      const { t } = await open(
        (own) =>
          hybrid(
            { imports: [ClientsModule.register([{ name: 'C', ...own }])], controllers: [Listener] },
            own,
          ),
        name === 'rabbitmq' ? { wildcards: true } : {},
      );
      for (const words of ['a c', 'a x y c', 'b', 'a x c', 'b x y'])
        await lastValueFrom(t.get<ClientProxy>('C').emit(words.replaceAll(' ', at), words));
      await expect.poll(() => heard).toEqual([...(name === 'nats' ? [] : ['b']), 'a x c', 'b x y']);
    });

  if (kind === 'real')
    it('loses a client that is connected to it, when a suite with messages() uses that client', async () => {
      const held = ClientProxyFactory.create(TRANSPORTS[name]({}, broker!.url)) as unknown as ClientProxy;
      onTestFinished(() => held.close());
      (held as any).logger = { log() {} };
      await held.connect();
      const t = await inTestWithMessages(hybrid({}));
      await lastValueFrom(held.emit('told', { id: 1 }));
      expect(t.messages.one('told').data).toEqual({ id: 1 });
    });

  if (name === 'nats')
    it('refuses a subject with white space', async () => {
      const { app } = await shop();
      await expect(lastValueFrom(app.stock.emit('stock taken', {}))).rejects.toMatchObject({
        name: 'InvalidSubjectError',
        message: "illegal subject: 'stock taken'",
      });
    });

  if (name !== 'rabbitmq') return;

  it('holds the next message back until a handler with a prefetch of one has acknowledged', async () => {
    const steps: string[] = [];
    @Controller()
    class Worker {
      @EventPattern('work')
      async work(@Payload() job: string, @Ctx() context: any) {
        steps.push(`start ${job}`);
        await sleep(30);
        steps.push(`end ${job}`);
        context.getChannelRef().ack(context.getMessage());
      }
    }
    const { other } = await open((own) => pure({ controllers: [Worker] }, own), {
      noAck: false,
      prefetchCount: 1,
    });
    await Promise.all([other.emit('work', 'a'), other.emit('work', 'b')]);
    await expect.poll(() => steps).toEqual(['start a', 'end a', 'start b', 'end b']);
  });

  it('gives a handler the fields and properties of a message', async () => {
    @Controller()
    class Inspector {
      @MessagePattern('look')
      look(@Ctx() context: any) {
        const { fields, properties } = context.getMessage();
        return { ...fields, ...properties };
      }
    }
    const { other } = await open((own) => pure({ controllers: [Inspector] }, own), { queue: 'inspected' });
    const options = { priority: 3, expiration: 60_000, persistent: true, messageId: 'm1' };
    expect(await other.send('look', new RmqRecordBuilder({}).setOptions(options).build())).toEqual({
      consumerTag: expect.any(String),
      deliveryTag: 1,
      redelivered: false,
      exchange: '',
      routingKey: 'inspected',
      headers: {},
      priority: 3,
      expiration: '60000',
      deliveryMode: 2,
      messageId: 'm1',
      correlationId: expect.any(String),
      replyTo: expect.stringContaining('amq.rabbitmq.reply-to.'),
    });
  });

  it('treats an acknowledgement without noAck: false as a fault', async () => {
    const errors: string[] = [];
    @Controller()
    class Eager {
      @EventPattern('work')
      work(@Ctx() context: any) {
        context.getChannelRef().on('error', (error: Error) => errors.push(error.message));
        context.getChannelRef().ack(context.getMessage());
      }
    }
    const { t, other } = await open((own) => pure({ controllers: [Eager] }, own));
    await other.emit('work', {});
    if (kind === 'imitated') await t.endTest().catch((error) => errors.push(error.message));
    await expect.poll(() => errors.join()).toContain('PRECONDITION_FAILED');
  });

  /** Makes clients of one new queue, in a running test. */
  async function clients() {
    await (kind === 'imitated' ? inTestWithMessages(hybrid({})) : inTest(hybrid({})));
    const queue = randomUUID();
    return (options: object = {}) => {
      const client = ClientProxyFactory.create(TRANSPORTS.rabbitmq({ queue, ...options }, broker?.url));
      onTestFinished(() => client.close().catch(() => {}));
      return Object.assign(client as unknown as ClientProxy, { logger: { log() {}, error() {} } });
    };
  }

  it('refuses a client with noAck: false', async () => {
    const client = (await clients())({ noAck: false });
    await expect(lastValueFrom(client.emit('told', {}))).rejects.toSatisfy((failure: any) =>
      (failure.err ?? failure).message.includes('PRECONDITION_FAILED - reply consumer cannot acknowledge'),
    );
  });

  it("refuses a client that declares the app's queue with another durable", async () => {
    const { t } = await open(
      (own) => {
        const options = { ...own.options, queueOptions: {} };
        return hybrid({ imports: [ClientsModule.register([{ name: 'C', ...own, options }])] }, own);
      },
      { queueOptions: { durable: false } },
    );
    await expect(lastValueFrom(t.get<ClientProxy>('C').emit('told', {}))).rejects.toSatisfy((failure: any) =>
      /inequivalent arg 'durable' .* received 'true' but current is 'false'/.test(
        (failure.err ?? failure).message,
      ),
    );
  });

  it('takes and refuses the same declarations and messages', async () => {
    const clientWith = await clients();
    async function channel() {
      const client = clientWith();
      await client.connect();
      let made: any;
      const setup = (own: any) => void (made = own.on('error', () => {}));
      await client.unwrap<any>().createChannel({ setup }).waitForConnect();
      return made;
    }
    const first = await channel();
    for (const [title, steps, expected] of CHANNEL_CASES) {
      const second = await channel();
      const outcome = await (async () => steps(first, second, randomUUID()))().then(
        () => 'taken',
        (error) => `${error.code ?? error.name} ${error.message}`,
      );
      expect.soft(outcome, title).toMatch(expected);
    }
  });
});
