import { existsSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { Injectable } from '@nestjs/common';
import { Lifetime } from 'nest-testbed';
import { DataSource } from 'typeorm';
import { describe, expect, it } from 'vitest';
import { databaseApp, databaseNames, ENGINES, ISOLATING, SERVER_ENGINES } from '../support/engines.js';
import { asTest, gate, started } from '../support/testbeds.js';
import { Item, itemsApp, ItemsController, names, Note } from './fixtures/items.js';

@Injectable()
class Diary {
  constructor(private readonly database: DataSource) {}
  onModuleInit() {
    return this.database.manager.insert(Note, { text: 'up' });
  }
  onModuleDestroy() {
    return this.database.manager.insert(Note, { text: 'down' });
  }
}

describe.each(ENGINES)('%s', (engine) => {
  it('never cleans under the default strategy, and never touches the configured database', async () => {
    const t = await started({ ...itemsApp(engine, 'default'), lifetime: Lifetime.Test });
    await asTest(t, () => t.client.post('/items').send({ name: 'a' }));
    await asTest(t, () => t.client.get('/items').expect(['a', 'seeded']));
    expect(existsSync('never-created')).toBe(false);
  });

  describe.each(ISOLATING)('%s', (strategy) => {
    it('adds what a beforeAll writes to the baseline', async () => {
      const t = await started(itemsApp(engine, strategy));
      await t.database.manager.insert(Item, { name: 'first' });
      await asTest(t, () => t.database.manager.delete(Item, { name: 'first' }));
      await t.database.manager.insert(Item, { name: 'nested' });
      await asTest(t, () => t.database.manager.delete(Item, { name: 'nested' }));
      expect(await names(t.database)).toEqual(['first', 'nested', 'seeded']);
    });

    it('has one baseline for all the apps of Lifetime.Test', async () => {
      const app = itemsApp(engine, strategy);
      const t = await started({
        ...app,
        rootModule: { ...app.rootModule, providers: [Diary] },
        lifetime: Lifetime.Test,
      });
      for (let run = 0; run < 3; run++) {
        await asTest(t, async () => {
          await t.client.post('/items').send({ name: 'a' }).expect(201, { id: 2 });
          expect(await t.database.manager.find(Note)).toEqual([{ id: 1, text: 'up' }]);
        });
      }
    });

    it('keeps the writes of a request that outlives its test from the next one', async () => {
      const t = await started(itemsApp(engine, strategy));
      await t.beginTest();
      const held = gate();
      t.get(ItemsController).pause = () => held.opened;
      const late = t.client
        .post('/items/slowly')
        .send({ name: 'late' })
        .then((response) => response.status);
      await t.queries.waitFor('INSERT');
      await t.endTest().catch(() => {});
      await asTest(t, async () => {
        await t.database.manager.insert(Item, { name: 'mine' });
        held.open();
        expect(await late).toBe(500);
        expect(await names(t.database)).toEqual(['mine', 'seeded']);
      });
    });

    it('serves a query runner that the app keeps from boot', async () => {
      const t = await started(itemsApp(engine, strategy));
      const runner = t.database.createQueryRunner();
      await runner.connect();
      await asTest(t, () => runner.manager.insert(Item, { name: 'a' }));
      await asTest(t, async () => expect(await names(runner.manager)).toEqual(['seeded']));
    });
  });
});

describe.each(SERVER_ENGINES)('%s', (engine) => {
  it.each(ISOLATING)(
    'ends a statement that is still running, and frees its locks, under %s',
    async (strategy) => {
      const t = await started(itemsApp(engine, strategy));
      await t.beginTest();
      const stuck = t.database
        .transaction(async (manager) => {
          await manager.update(Item, 1, { name: 'locked' });
          await manager.query(engine === 'postgres' ? 'SELECT pg_sleep(60)' : 'SELECT sleep(60)');
        })
        .catch(() => 'ended');
      await t.queries.waitFor('UPDATE');
      await sleep(20);
      await t.endTest().catch(() => {});
      expect(await stuck).toBe('ended');
      await asTest(t, async () => {
        await t.database.manager.update(Item, 1, { stock: 1 });
        await t.client.post('/items').send({ name: 'a' }).expect(201, { id: 2 });
        expect(await names(t.database)).toEqual(['a', 'seeded']);
      });
    },
  );

  it.each(ISOLATING)(
    "keeps a connection's settings from the next test, with a pool of one, under %s",
    async (strategy) => {
      const t = await started(itemsApp(engine, strategy, { poolSize: 1 }));
      const [set, get] =
        engine === 'postgres'
          ? [`SET app.mood = 'odd'`, `SELECT current_setting('app.mood', true) AS mood`]
          : [`SET @mood = 'odd'`, 'SELECT @mood AS mood'];
      await asTest(t, async () => {
        await t.database.query(set);
        expect(await t.database.query(get)).toEqual([{ mood: 'odd' }]);
      });
      await asTest(t, async () => expect((await t.database.query(get))[0].mood).toBeFalsy());
    },
  );

  it('gives each perTest test a new database and the same app, and drops them all', async () => {
    const witness = await started(itemsApp(engine, 'default'));
    const t = await started(itemsApp(engine, 'perTest'));
    const { app } = t;
    const first = await asTest(
      t,
      async () => (await t.database.query('DROP TABLE note'), t.database.options.database),
    );
    const second = await asTest(
      t,
      async () => (await t.database.manager.count(Note), t.database.options.database),
    );

    expect(second).not.toBe(first);
    expect(t.app === app).toBe(true);
    await t.stop();
    const run = String(first).replace(/\d+$/, '');
    expect((await databaseNames(witness.database)).filter((name) => name.startsWith(run))).toEqual([]);
  });
});

it.each(ISOLATING)('puts back a sequence that a test set, under %s', async (strategy) => {
  const t = await started(itemsApp('postgres', strategy));
  for (const sql of [
    `SELECT setval('note_id_seq', 100, false)`,
    'ALTER SEQUENCE note_id_seq RESTART WITH 100',
  ]) {
    await asTest(t, () => t.database.query(sql));
    expect((await asTest(t, () => t.database.manager.save(Note, { text: 'a' }))).id).toBe(1);
  }
});

it("turns better-sqlite3's durability off, and keeps the app's prepareDatabase in every test", async () => {
  const prepareDatabase = (connection: any) => connection.function('twice', (n: number) => n * 2);
  const t = await started(
    databaseApp('better-sqlite3', 'reset', { entities: [Item, Note], prepareDatabase }),
  );
  for (const _ of [1, 2]) {
    const rows = await asTest(t, () => t.database.query('SELECT twice(2) AS n, * FROM pragma_synchronous'));
    expect(rows).toEqual([{ n: 4, synchronous: 0 }]);
  }
});

it('takes a strategy of your own through its steps', async () => {
  const steps: string[] = [];
  const t = await started({
    ...itemsApp('postgres', 'default'),
    databaseStrategy: {
      setUp: ({ name }) => steps.push(`setUp ${name}`),
      baseline: async ({ dataSource }) => steps.push(`baseline ${await names(dataSource)}`),
      beginTest: () => steps.push('begin'),
      endTest: ({ dataSource }) => dataSource.query('DELETE FROM item'),
    },
  });
  await asTest(t, () => {});
  await asTest(t, async () => expect(await names(t.database)).toEqual([]));
  expect(steps).toEqual(['setUp default', 'baseline seeded', 'begin', 'begin']);
});
