import { execFileSync, fork } from 'node:child_process';
import { once } from 'node:events';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { Worker } from 'node:worker_threads';
import * as bullmq from 'bullmq';
import { DatabaseSchema, DatabaseStrategy } from 'nest-testbed';
import { network, redis } from 'nest-testbed/plugins';
import 'nest-testbed/vitest';
import { describe, expect, it, onTestFinished } from 'vitest';
import { itemsApp, names } from '../database/fixtures/items.js';
import { SERVER_ENGINES, type EngineName, type StrategyName } from '../support/engines.js';
import { countingServer } from '../support/listener.js';
import { hasRedis } from '../support/machine.js';
import { asTest, started, startedWith } from '../support/testbeds.js';

const fixture = (name: string) => join(import.meta.dirname, 'fixtures', name);
const PLACES = ['thread', 'child'] as const;

function helperIn(place: (typeof PLACES)[number]) {
  const options = { env: {}, execArgv: [] };
  const helper: any =
    place === 'thread' ? new Worker(fixture('work.cjs'), options) : fork(fixture('work.cjs'), options);
  onTestFinished(() => void (helper.terminate?.() ?? helper.kill()));
  return (url: string, text: string, afterMs?: number) => {
    (helper.postMessage ?? helper.send).call(helper, { url, text, afterMs });
    return once(helper, 'message').then(([answer]) => answer);
  };
}

async function appOn(engine: EngineName, strategy: StrategyName) {
  const dev = await countingServer();
  const settings = {
    ...itemsApp(engine, strategy),
    configureDatabase: (options: any) => ({ ...options, port: dev.port }),
  };
  return {
    dev,
    settings,
    url: `${engine === 'postgres' ? 'postgres' : 'mysql'}://app@localhost:${dev.port}/app`,
  };
}

describe.each(PLACES)('a %s', (place) => {
  describe.each(SERVER_ENGINES)('on %s', (engine) => {
    it.each(['reset', 'perTest'] as const)(
      'writes to the database of each test, and not late, under %s',
      async (strategy) => {
        const { dev, settings, url } = await appOn(engine, strategy);
        // It is there before the suite, as a pool of workers that a module holds.
        const run = helperIn(place);
        const t = await startedWith(settings, { network: network() });
        for (const name of ['a', 'b']) {
          await asTest(t, async () => {
            await run(url, `INSERT INTO item (name) VALUES ('${name}')`);
            expect(await names(t.database)).toEqual([name, 'seeded']);
          });
        }
        const slow = `INSERT INTO item (name) SELECT 'slow' FROM (SELECT ${engine === 'postgres' ? 'pg_sleep' : 'sleep'}(1.5)) s`;
        for (const [sql, afterMs] of [
          [`INSERT INTO item (name) VALUES ('late')`, 1000],
          [slow, 0],
        ] as const) {
          let late!: Promise<unknown>;
          await asTest(t, async () => ((late = run(url, sql, afterMs)), sleep(200)));
          await asTest(t, async () => {
            expect(await late).toMatch(afterMs ? 'a test that has ended' : /./);
            expect(await names(t.database)).toEqual(['seeded']);
          });
        }
        await t.stop();
        expect(await run(url, 'DELETE FROM item')).toMatch('refused a connection');
        expect(dev.connections()).toBe(0);
      },
    );
  });

  it('is refused by name under transaction', async () => {
    const { dev, settings, url } = await appOn('postgres', 'transaction');
    const t = await started(settings);
    await expect(asTest(t, () => helperIn(place)(url, 'DELETE FROM item'))).rejects.toThrow(
      /transaction strategy[^]*DatabaseStrategy.reset\(\)[^]*worker thread or a child process/,
    );
    expect(dev.connections()).toBe(0);
  });

  if (!hasRedis) return;

  it("has the suite's Redis, which is reset and takes no late write", async () => {
    const dev = await countingServer();
    const url = `redis://:secret@127.0.0.1:${dev.port}`;
    const t = await startedWith({ rootModule: {} }, { redis: redis() });
    const run = helperIn(place);
    let late!: Promise<unknown>;
    for (const _ of [1, 2]) await asTest(t, async () => expect(await run(url, 'INCR n')).toBe(1));
    await asTest(t, () => void (late = run(url, 'INCR n', 300)));
    await asTest(t, async () => expect(await late).toMatch('a test that has ended'));
    expect(dev.connections()).toBe(0);
  });
});

it('takes what a script that the suite waits for has written between two tests into the baseline', async () => {
  const { settings, url } = await appOn('postgres', 'reset');
  const t = await started(settings);
  await asTest(t, () => {});
  const script = `new (require('pg').Pool)({ connectionString: '${url}' }).query("INSERT INTO item (name) VALUES ('script')").then(() => process.exit())`;
  execFileSync(process.execPath, ['-e', script]);
  for (const _ of [1, 2]) expect(await asTest(t, () => names(t.database))).toEqual(['script', 'seeded']);
});

it('lets a child build a schema at the url that it is given, and at no other', async () => {
  const dev = await countingServer();
  const migrate = (url: string) =>
    execFileSync(
      process.execPath,
      [
        '-e',
        `const client = new (require('pg').Client)(process.argv[1]);
      client.connect().then(() => client.query('CREATE TABLE t${dev.port} (n int)')).then(() => client.end())`,
        url,
      ],
      { stdio: 'pipe' },
    );
  const start = (build: (database: { url: string }) => unknown) =>
    started({
      rootModule: {},
      databaseStrategy: DatabaseStrategy.reset(),
      databaseSchema: DatabaseSchema.from(Object.assign(build, { toString: () => String(Math.random()) }), {
        inputs: [],
      }),
      configureEnvironment: (env) => void (env.DATABASE_URL = 'postgres://localhost:1/app'),
    });
  await expect(start(() => migrate(`postgres://localhost:${dev.port}/app`))).rejects.toThrow(
    'the url that it is given',
  );
  const t = await start(({ url }) => migrate(url));
  await asTest(t, () => expect(t.database).not.toHaveRow(`t${dev.port}`));
  expect(dev.connections()).toBe(0);
});

if (hasRedis) {
  it.each([
    ['reset', false],
    ['perTest', true],
  ] as const)(
    'runs a sandboxed BullMQ processor under %s (in a thread: %s)',
    async (strategy, useWorkerThreads) => {
      const { dev, settings, url } = await appOn('postgres', strategy);
      const connection = { host: '127.0.0.1', port: 1 };
      const useFactory = () => {
        const queue = new bullmq.Queue('work', { connection });
        const worker = new bullmq.Worker('work', fixture('processor.cjs'), { connection, useWorkerThreads });
        return { queue, onModuleDestroy: () => Promise.all([worker.close(), queue.close()]) };
      };
      const rootModule = { ...(settings.rootModule as object), providers: [{ provide: 'jobs', useFactory }] };
      const t = await startedWith({ ...settings, rootModule }, { redis: redis(), network: network() });
      for (const name of ['a', 'b']) {
        await asTest(t, async () => {
          await t.get<any>('jobs').queue.add('job', { url, name });
          await t.settled({ timeout: 30_000 });
          expect(await names(t.database)).toEqual([name, 'seeded']);
        });
      }
      expect(dev.connections()).toBe(0);
    },
  );
}
