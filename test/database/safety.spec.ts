// Every way that we know from an app to the developer's database.
import { connect, Socket } from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';
import { Controller, Get, Injectable, Module } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import { TypeOrmModule } from '@nestjs/typeorm';
import connectPgSimple from 'connect-pg-simple';
import session from 'express-session';
import mariadb from 'mariadb';
import { DatabaseServer, DatabaseStrategy } from 'nest-testbed';
import postgres from 'postgres';
import { Column, DataSource, Entity, PrimaryGeneratedColumn } from 'typeorm';
import { describe, expect, it, onTestFinished, vi } from 'vitest';
import { developerServer } from '../support/developer.js';
import { ISOLATING, migration, SERVER_ENGINES, type StrategyName } from '../support/engines.js';
import { clientAt, poolAt, type PlainClient } from '../support/sql.js';
import { asTest, gate, inTest, started, type Settings } from '../support/testbeds.js';

@Entity('note')
class Note {
  @PrimaryGeneratedColumn() id: number;
  @Column() text: string;
}

const STRATEGIES: StrategyName[] = ['default', ...ISOLATING];
const pristineConnect = Socket.prototype.connect;

function stderr() {
  const write = vi.spyOn(process.stderr, 'write').mockReturnValue(true);
  onTestFinished(() => write.mockRestore());
  return () => write.mock.calls.map(([text]) => text).join('');
}

it('takes its guard off the sockets when nothing of the app is left', async () => {
  const t = await started({
    rootModule: { imports: [TypeOrmModule.forRoot({ type: 'postgres', port: 1, entities: [Note] })] },
  });
  expect(Socket.prototype.connect).not.toBe(pristineConnect);
  await t.stop();
  await expect.poll(() => Socket.prototype.connect).toBe(pristineConnect);
});

describe.each(SERVER_ENGINES)('%s', (engine) => {
  const server = developerServer(engine);

  async function developer() {
    const dev = await server.database();
    const options: any = { type: engine, ...dev.options, entities: [Note] };
    const app = (
      strategy: StrategyName,
      module: object = {},
      orm: object = TypeOrmModule.forRoot(options),
    ): Settings => ({
      rootModule: { imports: [orm as never], ...module },
      databaseStrategy: DatabaseStrategy[strategy](),
      async seed() {
        await this.database.manager.insert(Note, { text: 'seeded' });
      },
    });
    return { dev, options, app };
  }

  describe.each(STRATEGIES)('under %s', (strategy) => {
    it('moves every client of the configured database, however it is made and spelt', async () => {
      const { dev, options, app } = await developer();
      const once = async (client: PlainClient, sql: string) =>
        client.run(sql).finally(client.onApplicationShutdown);
      const fresh = async (given: any, sql: string) => {
        const source = await new DataSource(given).initialize();
        return source.query(sql).finally(() => source.destroy());
      };

      @Injectable()
      class Routes {
        constructor(private readonly database: DataSource) {}
        dataSource = (sql: string) => fresh(options, sql);
        byUrl = (sql: string) =>
          fresh({ type: engine, url: dev.url, synchronize: true, dropSchema: true }, sql);
        client = async (sql: string) => once(await clientAt(dev.url), sql);
        localhost = (sql: string) => once(poolAt(dev.url.replace('127.0.0.1', 'LOCALHOST')), sql);
        ownOptions(sql: string) {
          return fresh(this.database.options, sql);
        }
      }
      const early = { provide: 'early', useFactory: async () => (await pool.run('SELECT 1'), pool) };
      const pool = poolAt(dev.url);
      const slowOrm = TypeOrmModule.forRootAsync({ useFactory: () => sleep(200, options) });
      const t = await started(app(strategy, { providers: [early, Routes] }, slowOrm));
      const routes = t.get(Routes);
      const all = [
        pool.run,
        routes.dataSource,
        routes.byUrl,
        routes.client,
        routes.localhost,
        routes.ownOptions.bind(routes),
      ];
      for (const run of all) {
        await asTest(t, async () => {
          await t.database.manager.insert(Note, { text: 'mine' });
          expect(await run(`SELECT text FROM note WHERE text = 'mine'`)).toEqual([{ text: 'mine' }]);
          await run('DELETE FROM note');
          expect(await t.database.manager.count(Note)).toBe(0);
          expect(t.queries.count('DELETE FROM note')).toBe(1);
          expect(t.spans.filter('DELETE note')).toHaveLength(1);
        });
        expect(await t.database.manager.count(Note)).toBe(strategy === 'default' ? 0 : 1);
      }
      await t.stop();
      await dev.expectUntouched();
    });

    it('refuses a client that it cannot move, and fails the test although the app swallows the error', async () => {
      const { dev, app } = await developer();
      const t = await started(app(strategy));
      const others = [
        () => new Promise((resolve) => connect(dev.port, 'localhost').on('error', resolve)),
        () =>
          engine === 'postgres'
            ? postgres(dev.url, { max: 1 })`DELETE FROM note`.catch(() => {})
            : mariadb.createConnection(dev.url.replace('mysql', 'mariadb')).catch(() => {}),
      ];
      for (const other of others)
        await expect(asTest(t, other)).rejects.toThrow(
          new RegExp(`configured database at \\S+:${dev.port}, made at \\S+:\\d+`),
        );
      await expect(asTest(t, others[0])).rejects.toThrow('safety.spec.ts');
      await t.stop();
      await dev.expectUntouched();
    });

    it.each(['a stop', 'a failed boot'])('refuses what goes on after %s', async (end) => {
      const { dev, options, app } = await developer();
      const said = stderr();
      const [over, outcomes] = [gate(), [] as unknown[]];
      const later = (work: () => Promise<unknown>) =>
        void over.opened
          .then(work)
          .then(
            () => 'went through',
            (error) => error.message,
          )
          .then((outcome) => outcomes.push(outcome));
      const useFactory = (database: DataSource) => {
        const pool = poolAt(dev.url);
        const alive = setInterval(() => {}, 1000);
        onTestFinished(() => clearInterval(alive));
        later(() => pool.run('DELETE FROM note'));
        later(() => clientAt(dev.url).then((client) => client.run('DELETE FROM note')));
        later(
          () =>
            new Promise((resolve, reject) =>
              connect(dev.port, '127.0.0.1', resolve as never).on('error', reject),
            ),
        );
        later(() => database.initialize().then(() => database.query('DELETE FROM note')));
        later(() => new DataSource(options).initialize().then((source) => source.query('DELETE FROM note')));
        if (end !== 'a stop') throw new Error('bad provider');
      };
      const starting = started(
        app(strategy, { providers: [{ provide: 'late', inject: [DataSource], useFactory }] }),
      );
      await (end === 'a stop' ? (await starting).stop() : expect(starting).rejects.toThrow('bad provider'));
      over.open();
      // After a failed boot a data source gets no answer, as Nest would try again.
      await expect
        .poll(() => outcomes)
        .toEqual(Array(end === 'a stop' ? 5 : 3).fill(expect.stringContaining('refused a connection')));
      expect(said()).toContain(`127.0.0.1:${dev.port}`);
      await dev.expectUntouched();
    });

    it('keeps a client that the app has from its boot usable', async () => {
      const { dev, app } = await developer();
      const t = await started(
        app(strategy, { providers: [{ provide: 'kept', useFactory: () => clientAt(dev.url) }] }),
      );
      for (const text of ['a', 'b']) {
        await asTest(t, async () => {
          await t.get<PlainClient>('kept').run(`INSERT INTO note (text) VALUES ('${text}')`);
          expect(await t.database.manager.countBy(Note, { text })).toBe(1);
        });
      }
      expect(await t.database.manager.count(Note)).toBe(strategy === 'default' ? 3 : 1);
      await dev.expectUntouched();
    });
  });

  it('lets the app reach a different database on purpose, also from its boot and on the same server', async () => {
    const { dev, app } = await developer();
    const other = await server.database();
    const url = dev.url.replace(dev.name, other.name);
    const useFactory = async () => {
      const pool = poolAt(url);
      await pool.run(`INSERT INTO note VALUES (2, 'boot', 0)`);
      return pool;
    };
    const t = await inTest(app('transaction', { providers: [{ provide: 'other', useFactory }] }));
    await t.get<PlainClient>('other').run(`INSERT INTO note VALUES (3, 'test', 0)`);
    if (engine === 'postgres') {
      const sql = postgres(url, { max: 1 });
      await sql`INSERT INTO note VALUES (4, 'unseen', 0)`.finally(() => sql.end());
    }
    await t.endTest();
    expect(await other.rows()).toHaveLength(engine === 'postgres' ? 4 : 3);
    await dev.expectSameRows();
  });

  it('refuses a statement that reaches the configured database through another one', async () => {
    const { dev, app } = await developer();
    const side = dev.url.replace(dev.name, engine === 'postgres' ? 'postgres' : '');
    const t = await started(
      app('reset', { providers: [{ provide: 'side', useFactory: () => poolAt(side) }] }),
    );
    const statements = [
      `DROP DATABASE ${dev.name}`,
      ...(engine === 'postgres' ? [] : [`DELETE FROM ${dev.name}.note`, `USE \`${dev.name}\``]),
    ];
    for (const sql of statements)
      await expect(
        asTest(t, () =>
          t
            .get<PlainClient>('side')
            .run(sql)
            .catch(() => {}),
        ),
      ).rejects.toThrow("names the app's configured database");
    await dev.expectSameRows();
  });

  it('refuses a write of a client that was connected before the start', async () => {
    const { dev, app } = await developer();
    const earlier = await clientAt(dev.url);
    onTestFinished(earlier.onApplicationShutdown);
    const t = await started(app('reset'));
    await expect(asTest(t, () => earlier.run('DELETE FROM note').catch(() => {}))).rejects.toThrow(
      'connected before the testbed started',
    );
    await dev.expectSameRows();
  });

  describe('a client that main.ts waits for before it creates the app', () => {
    function entry(url: string, orm: () => object) {
      return async () => {
        @Module({ imports: [orm() as never] })
        class AppModule {}
        const pool = poolAt(url);
        await pool.run(`INSERT INTO note VALUES (2, 'early', 0)`).catch(() => {});
        await pool.onApplicationShutdown();
        await (await NestFactory.create(AppModule)).listen(3000);
      };
    }

    it('gets the test database if the options or DATABASE_URL name its address', async () => {
      const { dev, options } = await developer();
      const ways: Settings[] = [
        { entryPoint: entry(dev.url, () => TypeOrmModule.forRoot(options)) },
        {
          entryPoint: entry(dev.url, () => TypeOrmModule.forRootAsync({ useFactory: () => options })),
          configureEnvironment: (env) => void (env.DATABASE_URL = dev.url),
        },
      ];
      for (const settings of ways) {
        const t = await inTest({ ...settings, databaseStrategy: DatabaseStrategy.reset() });
        expect(await t.database.manager.count(Note)).toBe(0);
        await t.stop();
      }
      await dev.expectUntouched();
    });

    it("is otherwise held in a transaction, which commits only if the database is not TypeORM's", async () => {
      const { dev, options } = await developer();
      const other = await server.database();
      const said = stderr();
      const orm = () => TypeOrmModule.forRootAsync({ useFactory: () => options });
      await expect(started({ entryPoint: entry(dev.url, orm) })).rejects.toThrow(
        /before any data source had named it[^]*rolled back/,
      );
      await dev.expectSameRows();
      await started({ entryPoint: entry(other.url, orm) });
      expect(await other.rows()).toHaveLength(2);
      expect(said()).toContain("has yet to say which database is TypeORM's");
    });
  });

  it('moves a migration or a statement that names the configured database on a shared server', async () => {
    const { dev, options, app } = await developer();
    const { name } = dev;
    const note = engine === 'postgres' ? `"${name}".public.note` : `\`${name}\`.\`note\``;
    const migrations = [
      migration(
        'CREATE TABLE note (id serial PRIMARY KEY, text varchar(255), nick int)',
        `ALTER TABLE ${note} DROP COLUMN nick`,
      ),
    ];
    const orm = TypeOrmModule.forRoot({ ...options, port: dev.realPort, migrations });
    const t = await started({ ...app('reset', {}, orm), databaseServer: DatabaseServer.at(server.url()) });
    await asTest(t, async () => {
      // An alias with the database's name stays an alias.
      const sql = `SELECT ${name}.text FROM note AS other, ${note} AS ${name} WHERE ${name}.id = other.id`;
      expect(await t.database.query(sql)).toEqual([{ text: 'seeded' }]);
      if (engine !== 'postgres') await t.database.query(`USE ${name}`);
      await t.database.query(`DELETE FROM ${note}`);
      expect(await t.database.manager.count(Note)).toBe(0);
      expect(await t.database.query(`SELECT '${name}.note' AS text`)).toEqual([{ text: `${name}.note` }]);
    });
    const refused = [
      `DROP DATABASE ${name}`,
      ...(engine === 'postgres' ? [] : [`EXECUTE IMMEDIATE 'DELETE FROM ${name}.note'`]),
    ];
    for (const sql of refused)
      await expect(asTest(t, () => t.database.query(sql).catch(() => {}))).rejects.toThrow(
        "names the app's configured database",
      );
    await dev.expectSameRows();
  });

  it('protects the address that configureDatabase has replaced', async () => {
    const { dev, app } = await developer();
    const t = await inTest({
      ...app('reset'),
      configureDatabase: () => ({ type: 'sqljs', entities: [Note] }),
    });
    await expect(clientAt(dev.url)).rejects.toThrow('configured database');
    await expect(t.endTest()).rejects.toThrow('configured database');
    await dev.expectUntouched();
  });

  if (engine !== 'postgres') return;

  it.each(ISOLATING)('serves a session store that makes its own table, under %s', async (strategy) => {
    const { dev, app } = await developer();

    @Controller()
    class Visits {
      @Get()
      visit() {
        return 'hello';
      }
    }
    const t = await started({
      ...app(strategy, { controllers: [Visits] }),
      async configureApp(nest) {
        const store = new (connectPgSimple(session))({
          conString: dev.url,
          createTableIfMissing: true,
          pruneSessionInterval: false,
        });
        await new Promise((resolve) => store.get('none', resolve));
        this.onStop(() => store.close());
        nest.use(session({ store, secret: 'x', resave: false, saveUninitialized: true }));
      },
    });
    for (const _ of [1, 2]) {
      await asTest(t, async () => {
        await t.client.get('/').expect('hello');
        expect(await t.database.query('SELECT count(*)::int FROM session')).toEqual([{ count: 1 }]);
      });
    }
    await dev.expectUntouched();
  });
});
