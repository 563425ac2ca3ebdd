import { execFileSync } from 'node:child_process';
import { setTimeout as sleep } from 'node:timers/promises';
import { Queue, QueueEvents, WaitingChildrenError, Worker } from 'bullmq';
import { Redis } from 'ioredis';
import { redis } from 'nest-testbed/plugins';
import { expect, it } from 'vitest';
import { hasRedis } from '../support/machine.js';
import { appWith, closing, ioredis, nowhere, sharedServer } from '../support/redis.js';
import { asTest, startedWith } from '../support/testbeds.js';

const options = { connection: nowhere };
const queueApp = (process: (job: any) => unknown) =>
  appWith({
    queue: () => closing(new Queue('q', options), (queue) => queue.close()),
    worker: () =>
      closing(new Worker('q', async (job) => process(job), options), (worker) => worker.close(true)),
  });

if (hasRedis) {
  it('runs a job of the baseline once, when it falls due', async () => {
    const ran: string[] = [];
    const seed = async function (this: any) {
      const due = new Date(Date.now() + 1500);
      const pattern = `${due.getSeconds()} ${due.getMinutes()} ${due.getHours()} * * *`;
      await this.get('queue').upsertJobScheduler('daily', { pattern });
      await this.get('queue').add('once', {}, { delay: 1000 });
    };
    const t = await startedWith({ ...queueApp((job) => ran.push(job.name)), seed }, { redis: redis() });

    await asTest(t, () =>
      expect
        .poll(() => ran.toSorted(), { timeout: 8000 })
        .toEqual(['daily', 'once'])
        .then(() => t.settled()),
    );
    for (const _ of [1, 2]) await asTest(t, () => sleep(200).then(() => t.settled()));
    expect(ran).toHaveLength(2);
    await asTest(t, () => t.redis.runDelayedJobs());
    expect(ran.slice(2)).toEqual(['daily']);
  });

  it('reports a job that waits for its children as no failure, and a refused listener', async () => {
    let events!: QueueEvents;
    async function process() {
      if (events) throw new WaitingChildrenError();
      await (events = new QueueEvents('q', options).on('error', () => {})).waitUntilReady();
    }
    const t = await startedWith(queueApp(process), { redis: redis() });
    await asTest(t, () =>
      t
        .get<Queue>('queue')
        .add('first', {})
        .then(() => t.settled()),
    );
    await asTest(t, async () => {
      await t.get<Queue>('queue').add('parent', {});
      await expect
        .poll(() => t.failureReport())
        .toMatch(/waits for its children[^]*refused a XREAD[^]*QueueEvents/);
      expect(t.spans.tree()).toBe('process q');
    });
    await events.disconnect();
  });

  it.each(['private', 'given'])(
    'delivers keyspace events of a %s server, in the numbers of the app',
    async (kind) => {
      const url = kind === 'given' ? await sharedServer() : undefined;
      const heard: string[] = [];
      async function subscriber() {
        const client = ioredis();
        await client.config('SET', 'notify-keyspace-events', 'KEA');
        await client
          .on('message', (...parts) => heard.push(parts.join(' ')))
          .subscribe('__keyevent@0__:expired');
        await client
          .on('pmessage', (...parts) => heard.push(parts.join(' ')))
          .psubscribe('__keyspace@*__:other');
        return client;
      }
      const t = await startedWith(
        appWith({ subscriber, cache: () => ioredis(), second: () => ioredis({ db: 2 }) }),
        { redis: redis({ url }) },
      );

      await asTest(t, async () => {
        await t.get<Redis>('second').set('other', 1);
        await t.get<Redis>('cache').set('key', 1, 'PX', 10);
        await expect
          .poll(() => heard, { timeout: 5000 })
          .toEqual(['__keyspace@*__:other __keyspace@2__:other set', '__keyevent@0__:expired key']);
      });
    },
  );

  it("puts a test's CONFIG SET back at its end, and the boot's when the last suite has stopped", async () => {
    const url = await sharedServer();
    const app = appWith({ cache: async () => ioredis().on('error', () => {}) });
    const seed = async function (this: any) {
      await this.get('cache').config('SET', 'maxmemory-samples', '7');
    };
    const [a, b] = [
      await startedWith({ ...app, seed }, { redis: redis({ url }) }),
      await startedWith({ ...app, seed }, { redis: redis({ url }) }),
    ];
    const value = async (client: Redis) =>
      Object.values((await client.config('GET', 'maxmemory-samples')) as object).at(-1);

    await asTest(b, () => b.get<Redis>('cache').config('SET', 'maxmemory-samples', '8'));
    await a.stop();
    expect(await value(b.get('cache'))).toBe('7');
    await b.stop();
    const said = execFileSync('redis-cli', ['-p', new URL(url).port, 'CONFIG', 'GET', 'maxmemory-samples'], {
      env: { ...process.env, REDISCLI_AUTH: 'p@ss' },
    });
    expect(String(said)).toBe('maxmemory-samples\n5\n');
  });
}
