import { readFile } from 'node:fs/promises';
import { createServer } from 'node:net';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { Controller, Param, Post } from '@nestjs/common';
import { DatabaseSchema, DatabaseStrategy, IntegrationTestBase, type Plugin } from 'nest-testbed';
import { Sequelize } from 'sequelize';
import { DataSource } from 'typeorm';
import { describe, expect, it, onTestFinished, vi } from 'vitest';
import { Item, itemsApp, names } from '../database/fixtures/items.js';
import { ISOLATING, type StrategyName } from '../support/engines.js';
import { asTest, started } from '../support/testbeds.js';

it('takes a plugin through the lifecycle, and lets the last of one name win', async () => {
  const steps: string[] = [];
  const diary = (label: string): Plugin<{ label: string; note(text: string): void; notes(): unknown[] }> => ({
    name: 'diary',
    start(context) {
      const { records, add } = context.records<{ text: string }>({
        title: 'Diary',
        noun: 'note',
        nameOf: ({ text }) => text,
      });
      const log = (step: string) => () => steps.push(`${label} ${step}`);
      context.setVariable('DIARY', label);
      context.onStop(log('stop'));
      const handle = { label, note: (text: string) => add({ text }), notes: () => records.filter(/tea/) };
      return {
        handle,
        afterBoot: log('boot'),
        afterSeed: log('seed'),
        beginTest: log('begin'),
        endTest: log('end'),
      };
    },
  });
  class Parent extends IntegrationTestBase {
    override rootModule = {};
    first = this.use(diary('parent'));
  }
  const t = new (class extends Parent {
    second = this.use(diary('child'));
  })();
  expect(() => t.first.label).toThrow('has not been started');
  await t.start();
  await asTest(t, () => {
    t.first.note('tea, password=hunter2');
    expect([t.first.label, process.env.DIARY, t.second.notes().length]).toEqual(['child', 'child', 1]);
    expect(t.failureReport()).toMatch(/Diary\n.*tea, password=\*\*\*/);
  });
  await asTest(t, () => expect(t.first.notes()).toEqual([]));
  await t.stop();
  expect(steps).toEqual(
    ['boot', 'seed', 'begin', 'end', 'begin', 'end', 'stop'].map((step) => `child ${step}`),
  );
  expect(process.env.DIARY).toBeUndefined();
  expect(() => t.use(diary as never)).toThrow('use() takes a plugin');
});

@Controller()
class Later {
  constructor(private readonly database: DataSource) {}

  @Post(':name/:ms')
  add(@Param('name') name: string, @Param('ms') ms: string) {
    const ticking = setInterval(() => {}, 5).unref();
    setTimeout(() => clearInterval(ticking), 30_000).unref();
    void sleep(Number(ms))
      .then(() => readFile(import.meta.filename))
      .then(() => sleep(10))
      .then(() => this.database.manager.save(Item, { name }));
  }
}

function laterApp(strategy: StrategyName) {
  const app = itemsApp('postgres', strategy);
  return started({ ...app, rootModule: { ...app.rootModule, controllers: [Later] } });
}

describe.each(ISOLATING)('under %s', (strategy) => {
  it('settled() waits for a request, timers, I/O and statements that nobody awaits, and not for an interval', async () => {
    const t = await laterApp(strategy);
    await asTest(t, async () => {
      void t.client.post('/a/60').then();
      await t.settled();
      expect(await names(t.database)).toEqual(['a', 'seeded']);
    });
  });

  it('without it, late work neither fails nor changes a test', async () => {
    const t = await laterApp(strategy);
    await asTest(t, () => t.client.post('/late/60'));
    await asTest(t, async () => {
      await sleep(200);
      expect(await names(t.database)).toEqual(['seeded']);
    });
  });
});

it('settled() does not wait for a pool to close its idle connections', async () => {
  const useFactory = () => {
    const db = new Sequelize('postgres://app@127.0.0.1:1/app', { logging: false });
    return Object.assign(db, { onApplicationShutdown: () => db.close() });
  };
  const t = await started({
    rootModule: { providers: [{ provide: Sequelize, useFactory }] },
    databaseSchema: DatabaseSchema.sql(join(import.meta.dirname, '../database/fixtures/postgres')),
    databaseStrategy: DatabaseStrategy.reset(),
  });
  await asTest(t, async () => {
    void t.get(Sequelize).query(`INSERT INTO thing (name) VALUES ('late')`);
    await t.settled();
    expect((await t.get(Sequelize).query('SELECT name FROM thing'))[0]).toEqual([{ name: 'late' }]);
  });
});

it('settled() lists what is still running at its time-out', async () => {
  const t = await laterApp('reset');
  await asTest(t, async () => {
    await t.client.post('/slow/400');
    void t.database.query('SELECT pg_sleep(0.3)');
    await expect(t.settled({ timeout: 50 })).rejects.toThrow(
      /the statement SELECT pg_sleep[^]*a timer of 400 ms, from test\/plugins\/interface.spec.ts:\d+/,
    );
    await t.settled();
  });
});

it('names the handles that the app has left open, and says nothing where there are none', async () => {
  const write = vi.spyOn(process.stderr, 'write').mockReturnValue(true);
  onTestFinished(() => write.mockRestore());
  await (await laterApp('reset')).stop();
  expect(write).not.toHaveBeenCalled();
  const useFactory = () => {
    const [server, timer] = [
      createServer().listen({ port: 0, host: '127.0.0.1', exclusive: true }),
      setInterval(() => {}, 1000),
    ];
    onTestFinished(() => (server.close(), clearInterval(timer)));
  };
  await (await started({ rootModule: { providers: [{ provide: 'leak', useFactory }] } })).stop();
  expect(write.mock.calls.join()).toMatch(
    /has left open:[^]*an interval, from test\/plugins\/interface.spec.ts:\d+/,
  );
  expect(write.mock.calls.join()).toContain('a server');
});
