import { randomUUID } from 'node:crypto';
import { EntitySchema } from 'typeorm';
import { describe, expect, it } from 'vitest';
import { databaseApp, ENGINES, migration } from '../support/engines.js';
import { asTest, started } from '../support/testbeds.js';
import { Item, names, Note } from './fixtures/items.js';

/** A migration that no earlier run has a template of, and that counts its runs. */
function counted(failOnce = false) {
  const counter = { runs: 0 };
  const id = randomUUID();
  class Counted1700000000000 {
    id = id;
    async up(runner: any) {
      await runner.query('CREATE TABLE counted (n int)');
      if (++counter.runs === 1 && failOnce) await runner.query('SELECT * FROM missing');
    }
    async down() {}
  }
  return { counter, migrations: [Counted1700000000000] };
}

describe.each(ENGINES)('%s', (engine) => {
  it('runs the migrations once for many suites', async () => {
    const { counter, migrations } = counted();
    for (const _ of [1, 2])
      await (await started(databaseApp(engine, 'reset', { migrations, migrationsRun: true }))).stop();
    expect(counter.runs).toBe(1);
  });

  it('reports a failing migration at once, by name, and never uses the half-built template', async () => {
    const { counter, migrations } = counted(true);
    await expect(started(databaseApp(engine, 'default', { migrations }))).rejects.toThrow(
      /the migration Counted1700000000000 failed: .*missing/,
    );
    expect(counter.runs).toBe(1);
    const t = await started(databaseApp(engine, 'default', { migrations }));
    expect(await t.database.query('SELECT * FROM counted')).toEqual([]);
    expect(counter.runs).toBe(2);
  });

  it('builds a new template when a migration changes', async () => {
    for (const column of ['a', 'b']) {
      const t = await started(
        databaseApp(engine, 'default', { migrations: [migration(`CREATE TABLE t (${column} int)`)] }),
      );
      expect(await t.database.query(`SELECT t.${column} FROM t`)).toEqual([]);
    }
  });

  it('builds a new template when an entity changes', async () => {
    for (const value of [1, 2]) {
      const columns = {
        id: { type: 'int', primary: true },
        n: { type: 'int', default: () => String(value) },
      } as const;
      const t = await started(
        databaseApp(engine, 'default', { entities: [new EntitySchema({ name: 'thing', columns })] }),
      );
      await t.database.query('INSERT INTO thing (id) VALUES (1)');
      expect(await t.database.query('SELECT n FROM thing')).toEqual([{ n: value }]);
    }
  });

  it('keeps rows and columns of a migration, whatever synchronize, migrationsRun and dropSchema say', async () => {
    const setup = migration(
      'CREATE TABLE item (id int PRIMARY KEY, name varchar(50), stock int, extra int)',
      'CREATE TABLE note (id int PRIMARY KEY)',
      `INSERT INTO item VALUES (1, 'migrated', 0, 7)`,
    );
    const options = {
      entities: [Item, Note],
      migrations: [setup],
      synchronize: true,
      migrationsRun: true,
      dropSchema: true,
    };
    const t = await started(databaseApp(engine, 'transaction', options));
    await asTest(t, async () => expect(await names(t.database)).toEqual(['migrated']));
    expect(await t.database.query('SELECT extra FROM item')).toEqual([{ extra: 7 }]);
  });

  it('points to configureDatabase when there are no tables', async () => {
    const app = databaseApp(engine, 'transaction', { entities: ['dist/nothing/*.entity.js'] });
    await expect(started(app)).rejects.toThrow(/has no tables[^]*configureDatabase/);
    const migrations = [migration('CREATE TABLE t (a int)')];
    const t = await started({ ...app, configureDatabase: (options) => ({ ...options, migrations }) });
    expect(await t.database.query('SELECT * FROM t')).toEqual([]);
  });
});

it.each(ENGINES.filter((engine) => !engine.includes('sql')))(
  'builds one template for eight suites at once on %s',
  async (engine) => {
    const { counter, migrations } = counted();
    const suites = await Promise.all(
      Array.from({ length: 8 }, () => started(databaseApp(engine, 'default', { migrations }))),
    );
    expect(new Set(suites.map((t) => t.database.options.database)).size).toBe(8);
    expect(counter.runs).toBe(1);
  },
);
