import { once } from 'node:events';
import { Injectable } from '@nestjs/common';
import { TypeOrmModule } from '@nestjs/typeorm';
import {
  ClsPluginTransactional,
  Propagation as ClsPropagation,
  TransactionHost,
} from '@nestjs-cls/transactional';
import { TransactionalAdapterTypeOrm } from '@nestjs-cls/transactional-adapter-typeorm';
import { DatabaseStrategy } from 'nest-testbed';
import { ClsModule } from 'nestjs-cls';
import pg from 'pg';
import { DataSource } from 'typeorm';
import * as transactional from 'typeorm-transactional';
import { describe, expect, it, onTestFinished, vi } from 'vitest';
import { appOptions, databaseApp, migration, SERVER_ENGINES } from '../support/engines.js';
import { hasMariaDb } from '../support/machine.js';
import { asTest, inTest, started } from '../support/testbeds.js';
import { Item, itemsApp, names, Note } from './fixtures/items.js';

const undo = () => Promise.reject(new Error('undo'));
const ignore = () => {};

describe.each(SERVER_ENGINES)('what one %s connection cannot do', (engine) => {
  const cases: Record<string, [RegExp, (database: DataSource) => Promise<unknown>]> = {
    'an outside write that should outlive a rollback': [
      /outlives[^]*INSERT INTO .note[^]*reset\(\)/,
      (database) =>
        database.transaction(async (manager) => {
          await manager.insert(Item, { name: 'a' });
          await database.manager.insert(Note, { text: 'audit' });
          await undo();
        }),
    ],
    'a transaction left open': [
      /left open[^]*INSERT INTO .item[^]*reset\(\)/,
      async (database) => {
        const runner = database.createQueryRunner();
        await runner.startTransaction();
        await runner.manager.insert(Item, { name: 'a' });
      },
    ],
    'a runner released in a transaction': [
      /left open/,
      async (database) => {
        const runner = database.createQueryRunner();
        await runner.startTransaction();
        await runner.release();
      },
    ],
    'an outside read of uncommitted rows': [
      /uncommitted[^]*SELECT[^]*reset\(\)/,
      async (database) => {
        await database.manager.insert(Item, { name: 'a' });
        await database.transaction((manager) =>
          manager.insert(Item, { name: 'b' }).then(() => names(database)),
        );
      },
    ],
    'an outside write that refers to an uncommitted row': [
      /uncommitted[^]*INSERT INTO .note/,
      (database) =>
        database.transaction(async (manager) => {
          const item = await manager.save(Item, { name: 'a' });
          await database.manager.insert(Note, { text: 'a', item });
        }),
    ],
    'a snapshot that should hide a later commit': [
      /snapshot[^]*reset\(\)/,
      async (database) => {
        await database.manager.insert(Item, { name: 'a' });
        await database.transaction('REPEATABLE READ', async (manager) => {
          await names(manager);
          await database.manager.insert(Item, { name: 'b' });
          await names(manager);
        });
      },
    ],
    'two transactions that lock rows of one table': [
      /row locks[^]*SKIP LOCKED/,
      (database) => {
        const sql = 'SELECT id FROM item FOR UPDATE SKIP LOCKED';
        return database.transaction((one) =>
          one.query(sql).then(() => database.transaction((two) => two.query(sql))),
        );
      },
    ],
    'a write that goes straight to the driver': [
      /straight to the driver[^]*DELETE FROM item/,
      async (database) => {
        const raw = await database.createQueryRunner().connect();
        return engine === 'postgres'
          ? raw.query(new pg.Query('DELETE FROM item'))
          : raw.execute('DELETE FROM item');
      },
    ],
    'two holders of one advisory lock': [
      /advisory lock/,
      async (database) => {
        const sql =
          engine === 'postgres'
            ? 'SELECT pg_try_advisory_lock(7)'
            : `SELECT GET_LOCK('${database.options.database}', 0)`;
        await database.createQueryRunner().query(sql);
        await database.query(sql);
      },
    ],
  };

  it.each(Object.keys(cases))('fails the test for %s, and the next one starts clean', async (name) => {
    const [message, act] = cases[name];
    const t = await inTest(itemsApp(engine, 'transaction'));
    await act(t.database).catch(ignore);
    await expect(t.endTest()).rejects.toThrow(message);
    await asTest(t, async () => expect(await names(t.database)).toEqual(['seeded']));
  });

  it('passes an outside read whose answer the uncommitted rows do not change', async () => {
    const t = await inTest(itemsApp(engine, 'transaction'));
    await t.database.manager.insert(Item, { name: 'a' });
    await t.database.transaction(async (manager) => {
      await manager.insert(Item, { name: 'b' });
      expect(await t.database.manager.countBy(Item, { name: 'a' })).toBe(1);
      await t.database.manager.save(Item, { name: 'c' });
    });
    await expect(t.endTest()).resolves.toBeUndefined();
  });
});

describe('PostgreSQL', () => {
  const schema = migration(
    'CREATE TABLE parent (id int PRIMARY KEY)',
    'CREATE TABLE child (parent int REFERENCES parent DEFERRABLE INITIALLY DEFERRED)',
  );
  const app = () => databaseApp('postgres', 'transaction', { migrations: [schema] });

  it("checks deferred constraints at the app's commit, each time", async () => {
    const { database } = await inTest(app());
    for (const id of [1, 2]) {
      await database.transaction(async (manager) => {
        await manager.query('INSERT INTO child VALUES ($1)', [id]);
        await manager.query('INSERT INTO parent VALUES ($1)', [id]);
      });
      await expect(
        database.transaction((manager) => manager.query('INSERT INTO child VALUES (9)')),
      ).rejects.toMatchObject({ code: '23503', query: 'COMMIT' });
    }
    await expect(database.query('INSERT INTO child VALUES (9)')).rejects.toMatchObject({ code: '23503' });
    expect(await database.query('SELECT parent FROM child')).toEqual([{ parent: 1 }, { parent: 2 }]);
  });

  it("ends transaction-local state at the app's commit", async () => {
    const { database } = await inTest(app());
    const state = `SELECT current_setting('app.a', true) AS a, current_setting('app.b', true) AS b, to_regclass('scratch')::text AS c`;
    await database.transaction(async (manager) => {
      await manager.query(`SET LOCAL app.a = 'one'`);
      await manager.query('SELECT set_config($1, $2, true)', ['app.b', 'two']);
      await manager.query('CREATE TEMP TABLE scratch (n int) ON COMMIT DROP');
      expect(await manager.query(state)).toEqual([{ a: 'one', b: 'two', c: 'scratch' }]);
    });
    expect(await database.query(state)).toEqual([{ a: '', b: '', c: null }]);
  });

  it('aborts an app transaction at its first error, and turns its commit into a rollback', async () => {
    const { database } = await inTest(app());
    await database.transaction(async (manager) => {
      await manager.query('INSERT INTO parent VALUES (1)');
      await manager.query('INSERT INTO parent VALUES (1)').catch(ignore);
      await expect(manager.query('SELECT 1')).rejects.toMatchObject({ code: '25P02' });
      await database.query('INSERT INTO parent VALUES (2)');
    });
    expect(await database.query('SELECT id FROM parent')).toEqual([{ id: 2 }]);
  });

  const circular: any = {};
  circular.self = circular;

  it.each([
    ['a syntax error', 'SELEC $1', [1], /syntax error/],
    ['a syntax error, without parameters', 'SELEC 1', [], /syntax error/],
    ['a value that the server refuses', 'SELECT $1::int', ['one'], /invalid input/],
    ['a value that the driver cannot send', 'SELECT $1::json', [circular], /circular/],
  ])(
    'loses only the statement that has %s, be it the first or a later one',
    async (_, sql, values, error) => {
      const t = await inTest(app());
      for (const id of [1, 2]) {
        await expect(t.database.query(sql, values)).rejects.toThrow(error);
        await t.database.query('INSERT INTO parent VALUES ($1)', [id]);
      }
      expect(await t.database.query('DELETE FROM parent WHERE id > $1 RETURNING id', [1])).toEqual([
        [{ id: 2 }],
        1,
      ]);
      expect(await t.database.query('SELECT id FROM parent WHERE id > $1', [0])).toEqual([{ id: 1 }]);
      await t.endTest();
      expect(await t.database.query('SELECT id FROM parent')).toEqual([]);
    },
  );

  it('sends its savepoints with the statements that have parameters', async () => {
    const t = await inTest(app());
    const runner = t.database.createQueryRunner();
    let roundTrips = 0;
    (await runner.connect()).connection.on('readyForQuery', () => roundTrips++);
    await runner.query('SELECT id FROM parent WHERE id = $1', [1]);
    await runner.startTransaction();
    for (const id of [1, 2]) await runner.query('INSERT INTO parent VALUES ($1)', [id]);
    await runner.startTransaction();
    await runner.query('INSERT INTO parent VALUES ($1)', [3]);
    expect(roundTrips).toBe(4);
    for (const _ of [1, 2]) await runner.rollbackTransaction();
  });

  it('works under instrumentation that copies each query to add a comment', async () => {
    const t = await inTest(app());
    const { query } = pg.Client.prototype as any;
    const spy = vi.spyOn(pg.Client.prototype, 'query').mockImplementation(function (
      this: unknown,
      config: any,
      ...rest: unknown[]
    ) {
      const copy = typeof config === 'string' ? { text: config } : { ...config };
      return query.call(this, { ...copy, text: `${copy.text} /* traced */` }, ...rest);
    });
    onTestFinished(() => spy.mockRestore());
    for (const id of [1, 2])
      expect(await t.database.query('INSERT INTO parent VALUES ($1) RETURNING id', [id])).toEqual([{ id }]);
    await t.endTest();
    expect(await t.database.query('SELECT id FROM parent')).toEqual([]);
  });

  it('loses nothing to a failed read that goes straight to the driver, as a stream does', async () => {
    const { database } = await inTest(app());
    const connection = await database.createQueryRunner().connect();
    for (const id of [1, 2]) {
      await database.query('INSERT INTO parent VALUES ($1)', [id]);
      await expect(once(connection.query(new pg.Query('SELECT nothing')), 'end')).rejects.toThrow('nothing');
    }
    expect(await database.query('SELECT id FROM parent')).toEqual([{ id: 1 }, { id: 2 }]);
  });

  it('reads transactions in a text of several statements, but not in strings', async () => {
    const t = await inTest(app());
    await t.database.query(
      'BEGIN; INSERT INTO parent VALUES (1); COMMIT; BEGIN; INSERT INTO parent VALUES (2); ROLLBACK',
    );
    expect(await t.database.query(`SELECT id, '; COMMIT;' || $x$; END$x$ AS text FROM parent`)).toEqual([
      { id: 1, text: '; COMMIT;; END' },
    ]);
    await t.endTest();
    expect(await t.database.query('SELECT id FROM parent')).toEqual([]);
  });

  it('rolls back DDL', async () => {
    const t = await started(app());
    await asTest(t, () => t.database.query('DROP TABLE child'));
    expect(await t.database.query('SELECT * FROM child')).toEqual([]);
  });

  it.each([
    ['CREATE INDEX CONCURRENTLY ON child (parent)', 'perTest'],
    ['NOTIFY jobs', 'reset'],
  ])('names the strategy for %s', async (sql, strategy) => {
    const t = await inTest(app());
    await t.database.query(sql).catch(ignore);
    await expect(t.endTest()).rejects.toThrow(`${sql}\nUse DatabaseStrategy.${strategy}()`);
  });
});

if (hasMariaDb) {
  it.each([
    'CREATE TABLE extra (id int)',
    '/*!50003 CREATE TABLE extra (id int) */',
    'TRUNCATE note',
    'CALL sneaky()',
  ])('recovers from the implicit commit of %s on MariaDB', async (sql) => {
    const app = itemsApp('mariadb', 'transaction');
    const t = await started(app);
    await t.database.query('CREATE PROCEDURE sneaky() COMMIT');
    await t.beginTest();
    await t.database.manager.insert(Item, { name: 'a' });
    await t.database.query(sql);
    await expect(t.endTest()).rejects.toThrow(`${sql}\nUse DatabaseStrategy.perTest()`);
    await asTest(t, async () => {
      await t.client.post('/items').send({ name: 'a' }).expect(201, { id: 2 });
      await expect(t.database.query('SELECT * FROM extra')).rejects.toThrow("doesn't exist");
    });
  });

  it("streams the test's own rows on MariaDB", async () => {
    const t = await inTest(itemsApp('mariadb', 'transaction'));
    await t.database.manager.insert(Item, { name: 'a' });
    const stream = await t.database.createQueryBuilder(Item, 'item').select('name').orderBy('name').stream();
    expect(await stream.toArray()).toEqual([{ name: 'a' }, { name: 'seeded' }]);
  });

  it('undoes writes to a MyISAM table', async () => {
    const t = await started(
      databaseApp('mariadb', 'transaction', {
        migrations: [migration('CREATE TABLE old (id int) ENGINE=MyISAM')],
      }),
    );
    await asTest(t, () => t.database.query('INSERT INTO old VALUES (1)'));
    expect(await t.database.query('SELECT * FROM old')).toEqual([]);
  });
}

describe.each(SERVER_ENGINES)('transaction libraries on %s', (engine) => {
  const options = () => appOptions(engine, { entities: [Item, Note] });

  it('works with @nestjs-cls/transactional', async () => {
    const adapter = new TransactionalAdapterTypeOrm({ dataSourceToken: DataSource });
    const t = await inTest({
      databaseStrategy: DatabaseStrategy.transaction(),
      rootModule: {
        imports: [
          TypeOrmModule.forRoot(options()),
          ClsModule.forRoot({ plugins: [new ClsPluginTransactional({ adapter })] }),
        ],
      },
    });
    const host = t.get<TransactionHost<TransactionalAdapterTypeOrm>>(TransactionHost);
    const add = (name: string) => host.tx.insert(Item, { name });
    await host.withTransaction(async () => {
      await add('a');
      await host.withTransaction(ClsPropagation.RequiresNew, () => add('b').then(undo)).catch(ignore);
    });
    await host.withTransaction(() => add('c').then(undo)).catch(ignore);

    expect(await names(t.database)).toEqual(['a']);
    await t.endTest();
    expect(await names(t.database)).toEqual([]);
  });

  it('works with typeorm-transactional, also in a second boot', async () => {
    transactional.initializeTransactionalContext({
      storageDriver: transactional.StorageDriver.ASYNC_LOCAL_STORAGE,
    });
    transactional.deleteDataSourceByName('default');
    const hooks: string[] = [];

    @Injectable()
    class Items {
      constructor(private readonly database: DataSource) {}

      @transactional.Transactional()
      async add(name: string, fail: boolean) {
        transactional.runOnTransactionCommit(() => hooks.push(name));
        await this.database.getRepository(Item).save({ name });
        if (fail) await undo();
      }
    }

    const dataSourceFactory = async (given: any) =>
      transactional.addTransactionalDataSource(new DataSource(given));
    const settings = {
      databaseStrategy: DatabaseStrategy.transaction(),
      rootModule: {
        imports: [TypeOrmModule.forRootAsync({ useFactory: options, dataSourceFactory })],
        providers: [Items],
      },
    };
    const t = await inTest(settings);
    await Promise.allSettled([t.get(Items).add('a', true), t.get(Items).add('b', false)]);

    expect(await names(t.database)).toEqual(['b']);
    await expect.poll(() => hooks).toEqual(['b']);
    await t.endTest();
    expect(await names(t.database)).toEqual([]);

    const second = await inTest(settings);
    await Promise.allSettled([second.get(Items).add('c', true), second.get(Items).add('d', false)]);
    expect(await names(second.database)).toEqual(['d']);
  });
});
