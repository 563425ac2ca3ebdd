import { MikroORM } from '@mikro-orm/postgresql';
import { EntitySchema } from '@mikro-orm/core';
import { TypeOrmModule } from '@nestjs/typeorm';
import { sql } from 'drizzle-orm';
import { drizzle } from 'drizzle-orm/node-postgres';
import { withReplicas } from 'drizzle-orm/pg-core';
import { DatabaseSchema, DatabaseServer, DatabaseStrategy } from 'nest-testbed';
import { network } from 'nest-testbed/plugins';
import { Sequelize } from 'sequelize';
import { describe, expect, it } from 'vitest';
import { developerServer } from '../support/developer.js';
import { appOptions, migration, SERVER_ENGINES } from '../support/engines.js';
import { countingServer } from '../support/listener.js';
import { hasMariaDb } from '../support/machine.js';
import { projectOf } from '../support/project.js';
import { poolAt, type PlainClient } from '../support/sql.js';
import { asTest, inTest, started, startedWith } from '../support/testbeds.js';
import { Item, itemsApp, names, Note } from './fixtures/items.js';

const notes = () => DatabaseSchema.sql(projectOf({ 's.sql': 'CREATE TABLE note (id int PRIMARY KEY)' }).cwd);
const providing = (factories: Record<string, () => unknown>) =>
  Object.entries(factories).map(([provide, useFactory]) => ({ provide, useFactory }));

describe.each(SERVER_ENGINES)('%s', (engine) => {
  const urlAt = (port: number) =>
    `${engine === 'postgres' ? 'postgres' : 'mysql'}://app@127.0.0.1:${port}/app`;

  it("gives a pool at the direct port the database that TypeORM has at the pooler's", async () => {
    const direct = await countingServer();
    const app = itemsApp(engine, 'reset');
    const providers = providing({ direct: () => poolAt(urlAt(direct.port)) });
    const t = await inTest({ ...app, rootModule: { ...(app.rootModule as object), providers } });
    await t.get<PlainClient>('direct').run('DELETE FROM item');
    expect([await names(t.database), direct.connections()]).toEqual([[], 0]);
  });

  it('keeps a second address apart where byDatabase or allow names it', async () => {
    const real = await countingServer();
    const providers = providing({
      one: () => poolAt(urlAt(1)),
      two: () => poolAt(urlAt(2)),
      real: () => poolAt(urlAt(real.port)),
    });
    const schemas = { app: notes(), '127.0.0.1:2/app': notes(), [`localhost:${real.port}/app`]: null };
    const t = await startedWith(
      { rootModule: { providers }, databaseSchema: DatabaseSchema.byDatabase(schemas) },
      { network: network({ allow: [`localhost:${real.port}`] }) },
    );
    await t.get<PlainClient>('one').run('INSERT INTO note VALUES (1)');
    expect(await t.get<PlainClient>('two').run('SELECT * FROM note')).toEqual([]);
    await expect(t.get<PlainClient>('real').run('SELECT 1')).rejects.toThrow(/terminated|lost|ECONNRESET/);
  });

  it("refuses a write on TypeORM's replica", async () => {
    const [master, slave] = [1, 2].map((port) => ({ host: '127.0.0.1', port, database: 'app' }));
    const options: any = { type: engine, entities: [Item, Note], replication: { master, slaves: [slave] } };
    const t = await inTest({ rootModule: { imports: [TypeOrmModule.forRoot(options)] } });
    await t.database.manager.insert(Item, { name: 'a' });
    expect(await names(t.database)).toEqual(['a']);
    await expect(t.database.createQueryRunner('slave').query('DELETE FROM item')).rejects.toThrow(
      'read-only',
    );
  });
});

const [primary, replica] = [1, 2].map((port) => ({ host: '127.0.0.1', port, database: 'app' }));

/** Each gives the ORM, and a way to send a statement to its primary and to its replica. */
const REPLICATED: Record<string, () => Promise<any>> = {
  async Drizzle() {
    const [main, copy] = [primary, replica].map((connection) => drizzle({ connection }));
    const on = (db: typeof main) => async (text: string) => (await db.execute(sql.raw(text))).rows;
    const close = () => Promise.all([main, copy].map(({ $client }) => $client.end()));
    return { orm: withReplicas(main, [copy]), write: on(main), read: on(copy), onApplicationShutdown: close };
  },
  async Sequelize() {
    const orm = new Sequelize({
      dialect: 'postgres',
      logging: false,
      replication: { write: primary, read: [replica] },
    });
    const read = (text: string) => orm.query(text, { type: 'SELECT' });
    return { orm, write: (text: string) => orm.query(text), read, onApplicationShutdown: () => orm.close() };
  },
  async MikroORM() {
    const entities = [
      new EntitySchema<any>({ name: 'note', properties: { id: { type: 'int', primary: true } } }),
    ];
    const orm = await MikroORM.init({
      ...primary,
      dbName: 'app',
      entities,
      replicas: [{ port: replica.port }],
    });
    const on = (kind: 'read' | 'write') => (text: string) => orm.em.getConnection(kind).execute(text);
    return { orm, write: on('write'), read: on('read'), onApplicationShutdown: () => orm.close() };
  },
};

it.each(Object.keys(REPLICATED))(
  "lets %s read the test's rows from its replica, and not write there",
  async (name) => {
    const t = await inTest({
      rootModule: { providers: providing({ db: REPLICATED[name] }) },
      databaseSchema: name === 'MikroORM' ? DatabaseSchema.mikroOrm() : notes(),
      databaseStrategy: DatabaseStrategy.reset(),
    });
    const { write, read } = t.get<any>('db');
    await write('INSERT INTO note VALUES (1)');
    expect(await read('SELECT * FROM note')).toEqual([{ id: 1 }]);
    const error = await read('DELETE FROM note').catch((thrown: any) => thrown.cause ?? thrown);
    expect(error.message).toContain('cannot execute DELETE in a read-only transaction');
  },
);

if (hasMariaDb) {
  describe("a statement that names the app's other database", () => {
    const server = developerServer('mariadb');

    async function shop(strategy: 'reset' | 'perTest' | 'transaction') {
      const audit = await server.database();
      const migrations = [migration('CREATE TABLE note (id int PRIMARY KEY)')];
      const imports = [{ database: 'shop' }, { name: 'audit', database: audit.name }].map((own) =>
        TypeOrmModule.forRoot(appOptions('mariadb', { port: audit.realPort, migrations, ...own })),
      );
      const databaseServer = DatabaseServer.at(server.url());
      const t = await started({
        rootModule: { imports },
        databaseServer,
        databaseStrategy: DatabaseStrategy[strategy](),
      });
      return { t, audit, insert: () => t.database.query(`INSERT INTO ${audit.name}.note (id) VALUES (2)`) };
    }

    it.each(['reset', 'perTest'] as const)(
      "writes to that one's test database, under %s",
      async (strategy) => {
        const { t, audit, insert } = await shop(strategy);
        for (const _ of [1, 2]) {
          await asTest(t, async () => {
            await insert();
            expect(await t.dataSource('audit').query('SELECT * FROM note')).toEqual([{ id: 2 }]);
          });
        }
        await audit.expectSameRows();
      },
    );

    it('is refused under transaction', async () => {
      const { t, audit, insert } = await shop('transaction');
      await expect(asTest(t, () => insert().catch(() => {}))).rejects.toThrow('DatabaseStrategy.reset()');
      await audit.expectSameRows();
    });
  });
}
