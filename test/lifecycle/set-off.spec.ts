// What a test's action sets off is that test's, whoever has subscribed the callback.
import { generatePrime, hkdf, randomBytes } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import { gzip } from 'node:zlib';
import { Controller, Module } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import { ClientProxyFactory, EventPattern, Transport } from '@nestjs/microservices';
import { Queue, QueueEvents, Worker } from 'bullmq';
import { redis } from 'nest-testbed/plugins';
import pg from 'pg';
import { lastValueFrom } from 'rxjs';
import { DataSource } from 'typeorm';
import { expect, it } from 'vitest';
import { Item, itemsApp, names } from '../database/fixtures/items.js';
import { hasRedis } from '../support/machine.js';
import { closing, nowhere } from '../support/redis.js';
import { asTest, inTest, startedWith } from '../support/testbeds.js';

const slowly = (source: DataSource) => () =>
  void sleep(150)
    .then(() => source.manager.insert(Item, { name: 'heard' }))
    .catch(() => {});

function appOf(listen: (callback: () => void) => Promise<() => Promise<unknown>>, controllers: any[] = []) {
  const app = itemsApp('postgres', 'reset');
  const useFactory = (source: DataSource) => listen(slowly(source));
  const providers = [{ provide: 'trigger', inject: [DataSource], useFactory }];
  return { ...app, rootModule: { ...(app.rootModule as object), providers, controllers } as any };
}

@Controller()
class Events {
  constructor(private readonly source: DataSource) {}

  @EventPattern('ping')
  ping() {
    slowly(this.source)();
  }
}

const APPS: Record<string, () => any> = {
  'a notification of PostgreSQL': () =>
    appOf(async (callback) => {
      const client = new pg.Client('postgres://app@127.0.0.1:1/app');
      await client.connect();
      await client.on('notification', callback).query('LISTEN ping');
      return closing(
        () => client.query('NOTIFY ping'),
        () => client.end(),
      );
    }),
  ...(hasRedis && {
    'an event of a queue': () =>
      appOf(async (callback) => {
        const options = { connection: nowhere };
        const parts = [
          new Queue('q', options),
          new Worker('q', async () => {}, options),
          new QueueEvents('q', options),
        ] as const;
        await Promise.all(parts.map((part) => part.waitUntilReady()));
        parts[2].on('completed', callback);
        return closing(
          () => parts[0].add('job', {}),
          () => Promise.all(parts.map((part) => part.close())),
        );
      }),
    'an @EventPattern on Redis'() {
      const transport = { transport: Transport.REDIS, options: nowhere } as const;
      const { rootModule, ...app } = appOf(async () => {
        const client = ClientProxyFactory.create(transport);
        return closing(
          () => lastValueFrom(client.emit('ping', {}), { defaultValue: 0 }),
          () => client.close(),
        );
      }, [Events]);
      @Module(rootModule)
      class Root {}
      async function entryPoint() {
        const made = await NestFactory.create(Root);
        made.connectMicroservice(transport);
        await (await made.startAllMicroservices()).listen(0);
      }
      return { ...app, entryPoint };
    },
  }),
};

it.each(Object.keys(APPS))(
  'waits for the callback of %s, and keeps its late write from the next test',
  async (name) => {
    const t = await startedWith(APPS[name](), hasRedis ? { redis: redis() } : {});
    const trigger = t.get<() => Promise<unknown>>('trigger');

    await asTest(t, () => trigger().then(() => sleep(60)));
    await asTest(t, async () => {
      await sleep(200);
      expect(await names(t.database)).toEqual(['seeded']);
      await trigger();
      await t.settled();
      expect(await names(t.database)).toEqual(['heard', 'seeded']);
    });
  },
);

it.each<[string, (done: () => void) => void]>([
  ['random bytes', (done) => randomBytes(30_000_000, done)],
  ['a prime', (done) => generatePrime(1024, done)],
  ['a chain of jobs', (done) => randomBytes(9_000_000, (_, key) => hkdf('sha512', key, '', '', 64, done))],
  ['a compression', (done) => gzip(randomBytes(4_000_000), { chunkSize: 8_000_000 }, done)],
])('waits for %s', async (_, start) => {
  const t = await inTest({ rootModule: {} });
  let isDone = false;
  start(() => (isDone = true));
  await t.settled();

  expect(isDone).toBe(true);
});
