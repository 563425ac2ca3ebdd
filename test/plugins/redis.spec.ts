import { readdirSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import Bull from 'bull';
import { Queue, Worker } from 'bullmq';
import { Redis } from 'ioredis';
import { Lifetime } from 'nest-testbed';
import { network, redis } from 'nest-testbed/plugins';
import { createClient } from 'redis';
import { DataSource } from 'typeorm';
import { describe, expect, it, onTestFinished, vi } from 'vitest';
import { Item, itemsApp, names } from '../database/fixtures/items.js';
import { node, scratchFolder } from '../support/child.js';
import { hasRedis } from '../support/machine.js';
import { appWith, closing, ioredis, nowhere, sharedServer } from '../support/redis.js';
import { asTest, gate, startedWith } from '../support/testbeds.js';

if (hasRedis) {
  it.each([Lifetime.Suite, Lifetime.Test])(
    'serves every client whatever it is configured with, from the baseline, under %s',
    async (lifetime) => {
      const app = appWith({
        plain: () => ioredis(),
        secure: () => ioredis({ tls: {}, username: 'app', password: 'secret', db: 3 }),
        password: () => ioredis({ password: 'secret', protocol: 2 }),
        node: async () =>
          closing(await createClient({ url: 'rediss://app:secret@127.0.0.1:1/3' }).connect(), (client) =>
            client.destroy(),
          ),
      });
      const seed = async function (this: any) {
        await this.get('plain').set('seeded', 'yes', 'EX', 500);
        await this.get('secure').hset('hash', 'a', Buffer.from([0xff, 13, 10]));
      };
      const t = await startedWith({ ...app, seed, lifetime }, { redis: redis(), network: network() });
      for (const _ of [1, 2, 3]) {
        await asTest(t, async () => {
          const [plain, secure, password, viaNode] = ['plain', 'secure', 'password', 'node'].map((name) =>
            t.get<any>(name),
          );
          expect([await password.keys('*'), await viaNode.keys('*')]).toEqual([['seeded'], ['hash']]);
          expect([await plain.ttl('seeded'), await secure.hgetBuffer('hash', 'a')]).toEqual([
            expect.closeTo(500, -1),
            Buffer.from([0xff, 13, 10]),
          ]);
          await Promise.all([
            plain.del('seeded'),
            viaNode.set('new', 'x'.repeat(200_000)),
            secure.hset('hash', 'a', 2),
          ]);
          const own = new Redis(t.redis.url);
          expect(await own.set('own', 1).then(() => plain.get('own'))).toBe('1');
          own.disconnect();
        });
      }
    },
  );

  it.each([
    ['ioredis', async () => new Redis({ ...nowhere, db: 3 })],
    ['node-redis', () => createClient({ url: 'redis://127.0.0.1:1/3', RESP: 3 }).connect()],
    [
      'node-redis by the name of a container',
      () => createClient({ url: 'redis://redis.invalid:1/3' }).connect(),
    ],
    ['node-redis with RESP 2', () => createClient({ url: 'redis://127.0.0.1:1/3', RESP: 2 }).connect()],
  ])('gives a client of %s that a module holds to each testbed in turn', async (_, open) => {
    let client: any;
    const suite = (name: string, lifetime = Lifetime.Suite) =>
      startedWith(
        {
          ...appWith({ held: async () => (client ??= await open()), own: () => ioredis({ db: 3 }) }),
          seed: () => client.set('suite', name),
          lifetime,
        },
        { redis: redis() },
      );
    async function run(t: Awaited<ReturnType<typeof suite>>, name: string) {
      for (const _ of [1, 2]) {
        await asTest(t, async () => {
          expect(await Promise.all([client.incr('n'), client.get('suite')])).toEqual([1, name]);
          expect(await t.get<Redis>('own').get('n')).toBe('1');
        });
      }
      await t.stop();
    }
    const warnings = vi.spyOn(process.stderr, 'write').mockReturnValue(true);
    onTestFinished(() => warnings.mockRestore());
    await run(await suite('first'), 'first');
    await expect(client.get('suite')).rejects.toThrow('Its Redis has stopped');
    const kept = await suite('kept', Lifetime.Shared);
    await run(kept, 'kept');
    await run(await suite('other'), 'other');
    await kept.start();
    await run(kept, 'kept');
    const failure = () => client.get('suite').then(() => '', String);
    await expect.poll(failure, { timeout: 10_000 }).toContain('Its Redis has stopped');
    await client.quit();
  });

  it('lets the process end when the app has left its clients open', async () => {
    const script = `import { IntegrationTestBase } from 'nest-testbed'; import { redis } from 'nest-testbed/plugins';
      import { Redis } from 'ioredis'; import { createClient } from 'redis';
      const url = 'redis://127.0.0.1:1';
      async function useFactory() {
        await new Redis(url).subscribe('news');
        void new Redis(url).blpop('never', 0);
        await createClient({ url }).connect();
      }
      for (const _ of [1, 2]) {
        const t = new (class extends IntegrationTestBase {
          rootModule = { providers: [{ provide: 'open', useFactory }] }; redis = this.use(redis());
        })();
        await t.start(); await t.stop();
      }`;
    const { code, output } = await node(['--input-type=module', '-e', script]).done;
    expect([code, output]).toEqual([0, expect.stringContaining('has left open')]);
    expect(output).not.toMatch(/error/i);
  });

  it('takes empty databases on a given server, apart for each suite, and leaves all others alone', async () => {
    const url = await sharedServer();
    const stop = vi.fn();
    const look = async (db: number, ...command: [string, ...string[]]) => {
      const client = new Redis(`${url}/${db}`);
      return client.call(...command).finally(() => client.disconnect());
    };
    for (const db of [0, 1]) await look(db, 'SET', 'precious', 'yes');
    const app = appWith({ a: () => ioredis(), b: () => ioredis({ db: 1 }) });
    const suites = [
      await startedWith(app, { redis: redis({ url }) }),
      await startedWith(app, { redis: redis({ start: async () => ({ url, stop }) }) }),
    ];
    for (const t of suites) await t.beginTest();
    for (const client of suites.flatMap((t) => [t.get<Redis>('a'), t.get<Redis>('b')]))
      expect(await client.incr('n')).toBe(1);
    await suites[0].get<Redis>('a').flushall();
    expect(await Promise.all(suites.map((t) => t.get<Redis>('b').get('n')))).toEqual([null, '1']);
    await expect(startedWith(app, { redis: redis({ url }) })).rejects.toThrow('found no empty database');
    for (const t of suites) await t.stop();
    expect([
      await look(0, 'GET', 'precious'),
      await look(1, 'GET', 'precious'),
      stop.mock.calls.length,
    ]).toEqual(['yes', 'yes', 1]);
    expect(String(await look(0, 'INFO', 'keyspace')).match(/^db\d/gm)).toEqual(['db0', 'db1']);
  });

  it.each([
    ['Cluster', () => new Redis.Cluster([nowhere], { clusterRetryStrategy: () => null })],
    ['Sentinel', () => new Redis({ sentinels: [nowhere], name: 'main', sentinelRetryStrategy: () => null })],
  ])('refuses %s by name', async (name, make) => {
    const connect = async () => {
      const client = make().on('error', () => {});
      await client.ping().catch(() => client.disconnect());
    };
    await expect(startedWith(appWith({ connect }), { redis: redis() })).rejects.toThrow(
      `cannot stand in for Redis ${name}`,
    );
  });

  it('leaves nothing after a kill', async () => {
    const cache = scratchFolder();
    const script = `import { IntegrationTestBase } from 'nest-testbed'; import { redis } from 'nest-testbed/plugins';
      const t = new (class extends IntegrationTestBase { rootModule = {}; redis = this.use(redis()); })();
      await t.start(); console.log(t.redis.url);`;
    const { child, printed } = node(['--input-type=module', '-e', script], {
      env: { TESTBED_CACHE_DIR: cache },
    });
    const [url] = await printed(/redis:\S+/);
    child.kill('SIGKILL');
    await expect.poll(() => readdirSync(cache), { timeout: 10_000 }).toEqual([]);
    await expect(
      createClient({ url, socket: { reconnectStrategy: false } })
        .on('error', () => {})
        .connect(),
    ).rejects.toThrow('ECONNREFUSED');
  });

  const QUEUES = {
    BullMQ(process: (data: any) => Promise<unknown>) {
      const queue = new Queue('work', { connection: nowhere });
      const worker = new Worker('work', ({ data }) => process(data), { connection: nowhere });
      return {
        add: (data: object, options = {}) => queue.add('job', data, options),
        onModuleDestroy: () => Promise.all([worker.close(), queue.close()]),
      };
    },
    Bull(process: (data: any) => Promise<unknown>) {
      const queue = new Bull('work', { redis: nowhere });
      void queue.process(({ data }) => process(data));
      return {
        add: (data: object, options = {}) => queue.add(data, options),
        onModuleDestroy: () => queue.close(),
      };
    },
  };

  describe.each(Object.entries(QUEUES))('%s', (_, open) => {
    async function jobsApp() {
      const held = gate();
      const useFactory = (database: DataSource, cache: Redis) =>
        open(async ({ name, waits }) => {
          if (waits) await held.opened;
          if (name === 'bad') throw new RangeError('out of tea');
          await Promise.all([database.manager.insert(Item, { name }), cache.set(name, 1)]);
        });
      const app = itemsApp('postgres', 'reset');
      const providers = [
        { provide: 'cache', useFactory: () => ioredis() },
        { provide: 'jobs', inject: [DataSource, 'cache'], useFactory },
      ];
      const t = await startedWith(
        { ...app, rootModule: { ...app.rootModule, providers } },
        { redis: redis() },
      );
      return { t, held, add: t.get<ReturnType<typeof open>>('jobs').add };
    }

    it('gives a job, its queries and its exception to the test, and runs delayed ones on demand', async () => {
      const { t, add } = await jobsApp();
      await asTest(t, async () => {
        await Promise.all([
          add({ name: 'now' }),
          add({ name: 'bad' }),
          add({ name: 'later' }, { delay: 3_600_000 }),
        ]);
        await t.settled();
        expect(await names(t.database)).toEqual(['now', 'seeded']);
        t.spans.one({ name: 'INSERT item', parent: 'process work' });
        expect(t.failureReport()).toMatch(/Jobs\n[^]*work \S+ → RangeError: out of tea/);
        await t.redis.runDelayedJobs();
        expect(await names(t.database)).toEqual(['later', 'now', 'seeded']);
      });
    });

    it('keeps running, waiting and delayed jobs from the next test', async () => {
      const { t, held, add } = await jobsApp();
      await asTest(t, async () => {
        await add({ name: 'running', waits: true });
        await Promise.all([add({ name: 'waiting' }), add({ name: 'delayed' }, { delay: 700 })]);
        await expect(t.settled({ timeout: 100 })).rejects.toThrow('2 due or running in the queue "work"');
      });
      await asTest(t, async () => {
        await add({ name: 'mine' });
        await t.settled();
        held.open();
        await sleep(900);
        expect([
          await names(t.database),
          await t.get<Redis>('cache').mget('running', 'waiting', 'delayed'),
        ]).toEqual([
          ['mine', 'seeded'],
          [null, null, null],
        ]);
        expect(t.spans.filter('process work')).toHaveLength(1);
      });
      for (let n = 0; n < 30; n++) {
        await asTest(t, async () => {
          expect(await names(t.database)).toEqual(['seeded']);
          await add({ name: 'unawaited' });
        });
      }
    });
  });
}

it('says how to get a server', async () => {
  const script = `import { IntegrationTestBase } from 'nest-testbed'; import { redis } from 'nest-testbed/plugins';
    await new (class extends IntegrationTestBase { rootModule = {}; redis = this.use(redis()); })().start()`;
  const { output } = await node(['--input-type=module', '-e', script], { env: { PATH: '' } }).done;
  expect(output).toMatch(/found no redis-server[^]*apt install redis-server[^]*redis\(\{ url \}\)/);
});
