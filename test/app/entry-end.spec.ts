import { AsyncResource } from 'node:async_hooks';
import { execFile } from 'node:child_process';
import { once } from 'node:events';
import { connect, createServer } from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';
import { promisify } from 'node:util';
import { Module } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import { DataSource } from 'typeorm';
import { describe, expect, it, onTestFinished } from 'vitest';
import { endOf } from '../../lib/app/entry-end.js';
import { Item, itemsApp, names } from '../database/fixtures/items.js';
import { asTest, gate, inTest, started } from '../support/testbeds.js';
import { Greeter, HelloController, HelloModule } from './fixtures/hello.js';

const deny = { canActivate: () => false };
const guardAndListen = (app) => app.useGlobalGuards(deny).listen(80);

/** An app with a database, whose bootstrap nobody awaits. */
function withDatabase(bootstrap: (app, database: DataSource) => unknown) {
  const { rootModule, ...settings } = itemsApp('postgres', 'reset');
  @Module({ imports: (rootModule as any).imports, controllers: [HelloController], providers: [Greeter] })
  class App {}
  const entryPoint = () => void NestFactory.create(App).then((app) => bootstrap(app, app.get(DataSource)));
  return { ...settings, entryPoint };
}

/** A server that speaks once, after a while. */
async function slowServer(ms: number) {
  const server = createServer((socket) => void setTimeout(() => socket.end('ready'), ms));
  await once(server.listen(0, '127.0.0.1'), 'listening');
  onTestFinished(() => void server.close());
  return (server.address() as { port: number }).port;
}

describe('a bootstrap that nobody awaits', () => {
  it('adds its guard after a slow statement', async () => {
    const t = await inTest(
      withDatabase(async (app, database) => {
        await database.query('SELECT pg_sleep(2.5)');
        await guardAndListen(app);
      }),
    );
    await t.client.get('/hello').expect(403);
    expect(t.failureReport()).not.toContain('Note:');
  });

  it('adds its guard after a wait of which nothing shows but the promise', async () => {
    const { open, opened } = gate();
    const early = gate();
    setTimeout(early.open, 200);
    // Longer than the patience with what may never end.
    setTimeout(open, 6500);
    async function create() {
      await early.opened;
      return NestFactory.create(HelloModule);
    }
    async function bootstrap() {
      const app = await create();
      await opened;
      await guardAndListen(app);
    }
    await (await started({ entryPoint: () => void bootstrap() })).client.get('/hello').expect(403);
  });

  it.each<[string, (next: () => void, port: number) => unknown]>([
    ['a timer', (next) => setTimeout(next, 300)],
    ['a socket', (next, port) => connect(port, '127.0.0.1').once('data', next)],
    ['a child process', (next) => execFile(process.execPath, ['-e', 'setTimeout(() => {}, 300)'], next)],
    [
      'a function that it does not await',
      (next) => void promisify(execFile)(process.execPath, ['-v']).then(next),
    ],
    [
      'an interval',
      (next) => {
        const interval = setInterval(() => (clearInterval(interval), next()), 300);
      },
    ],
  ])('adds its guard in the callback of %s', async (_, wait) => {
    const port = await slowServer(300);
    const entryPoint = () =>
      void NestFactory.create(HelloModule).then((app) => void wait(() => guardAndListen(app), port));
    await (await started({ entryPoint })).client.get('/hello').expect(403);
  });

  it('has what it writes after listen() in the baseline', async () => {
    const t = await started(
      withDatabase(async (app, database) => {
        await app.listen(80);
        await database.query('SELECT pg_sleep(0.3)');
        await database.manager.save(Item, { name: 'after listen' });
      }),
    );
    for (const _ of [1, 2])
      await asTest(t, async () => expect(await names(t.database)).toContain('after listen'));
  });

  it('fails the start when it throws a while after listen()', async () => {
    const entryPoint = () =>
      void NestFactory.create(HelloModule).then(async (app) => {
        await app.listen(80);
        await sleep(200);
        throw new Error('no tea');
      });
    await expect(started({ entryPoint })).rejects.toThrow('no tea');
  });

  it('gets its HTTP app after a slow step between that and a context, which is closed by then', async () => {
    const closed: string[] = [];
    const providers = [{ provide: 'hook', useValue: { onModuleDestroy: () => closed.push('context') } }];
    async function bootstrap() {
      const context = await NestFactory.createApplicationContext({ module: HelloModule, providers });
      await sleep(400);
      await context.close();
      await sleep(400);
      await (await NestFactory.create(HelloModule)).setGlobalPrefix(closed.join()).listen(80);
    }
    await (await started({ entryPoint: () => void bootstrap() })).client.get('/context/hello').expect(200);
  });

  it('is named in the report when it has been run twice', async () => {
    const bootstrap = async () => (await NestFactory.create(HelloModule)).listen(80);
    const t = await inTest({ entryPoint: () => Promise.all([bootstrap(), bootstrap()]) });
    expect(t.failureReport()).toContain('has made two apps of one module');
  });

  it('is not waited for because of a promise that has lost a race, or of a job for later', async () => {
    let later;
    async function bootstrap() {
      const app = await Promise.race([NestFactory.create(HelloModule), new Promise<never>(() => {})]);
      await Promise.race([app.listen(80), new Promise(() => {})]);
      later = setTimeout(() => {}, 3_600_000);
    }
    expect((await inTest({ entryPoint: () => void bootstrap() })).failureReport()).toBe('');
    clearTimeout(later);
  });
});

describe('an entry that never listens', () => {
  it("starts though its providers keep working, and each test's report says who has listened", async () => {
    let isOpen = true;
    const poller = {
      onModuleDestroy: () => (isOpen = false),
      async poll() {
        // oxlint-disable-next-line no-unmodified-loop-condition
        while (isOpen) await sleep(20);
      },
    };
    const providers = [{ provide: 'poller', useFactory: () => (void poller.poll(), poller) }];
    const t = await started({
      entryPoint: () =>
        void NestFactory.create({ module: HelloModule, providers }).then(
          (app) => void app.setGlobalPrefix('p'),
        ),
    });
    for (const _ of [1, 2]) {
      await asTest(t, async () => {
        await t.client.get('/p/hello').expect(200);
        expect(t.failureReport().match(/Note: .*/g)).toEqual([
          'Note: the entry file did not call listen(), so nest-testbed made the app listen.',
        ]);
      });
    }
  });

  it('may be a worker whose loop never ends, which the report names', async () => {
    let isOpen = true;
    onTestFinished(() => void (isOpen = false));
    async function bootstrap() {
      await NestFactory.createApplicationContext(HelloModule);
      // oxlint-disable-next-line no-unmodified-loop-condition
      while (isOpen) await sleep(20);
    }
    const t = await inTest({ entryPoint: () => void bootstrap() });
    expect(t.failureReport()).toMatch(
      /before the entry file had finished[^]*a wait at test.app.entry-end\.spec\.ts:\d+/,
    );
  });

  it.each<[string, (app) => unknown]>([
    ['app.useGlobalGuards()', (app) => app.useGlobalGuards(deny)],
    ['NestFactory.create()', () => NestFactory.create(HelloModule).catch(() => {})],
  ])('fails the test if it goes on unforeseen with %s', async (call, goOn) => {
    let wake = () => {};
    const entryPoint = async () => {
      const app = await NestFactory.create(HelloModule);
      wake = AsyncResource.bind(() => void goOn(app));
    };
    const t = await inTest({ entryPoint });
    wake();
    await expect(t.endTest()).rejects.toThrow(`the entry file called ${call} at test`);
  });

  it('is held to the same if it has made a microservice', async () => {
    let wake = () => {};
    const entryPoint = async () => {
      const service = await NestFactory.createMicroservice(HelloModule, {});
      wake = AsyncResource.bind(() => void service.useGlobalGuards(deny));
    };
    const t = await inTest({ entryPoint });
    wake();
    await expect(t.endTest()).rejects.toThrow('the entry file called app.useGlobalGuards()');
  });
});

describe('running out of time', () => {
  const facts = { hasReturned: true, work: [], awaits: ['a wait'], open: [] };
  const after = (ms: number) => ({ inAllMs: ms, withoutWorkMs: ms });

  it.each(['no app', 'being set up'] as const)(
    'never ends a bootstrap in the stage "%s", but fails it',
    (stage) => {
      expect([59_000, 60_000].map((ms) => endOf({ ...facts, stage }, after(ms)))).toEqual([
        undefined,
        'stuck',
      ]);
    },
  );

  it('waits longer for work that is known to be in flight', () => {
    const working = { ...facts, work: ['a statement'] };
    expect(
      endOf({ ...working, stage: 'being set up' }, { inAllMs: 140_000, withoutWorkMs: 10 }),
    ).toBeUndefined();
    expect(endOf({ ...working, stage: 'listening' }, { inAllMs: 50_000, withoutWorkMs: 10 })).toBeUndefined();
  });
});
