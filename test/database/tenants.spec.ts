import { once } from 'node:events';
import { createServer } from 'node:net';
import { Controller, Get, Inject, Param, Post, Scope } from '@nestjs/common';
import { REQUEST } from '@nestjs/core';
import { TypeOrmModule } from '@nestjs/typeorm';
import { DatabaseStrategy } from 'nest-testbed';
import { DataSource } from 'typeorm';
import { describe, expect, it, onTestFinished } from 'vitest';
import {
  appOptions,
  databaseApp,
  ENGINES,
  ISOLATING,
  SERVER_ENGINES,
  type EngineName,
  type StrategyName,
} from '../support/engines.js';
import { asTest, inTest, started } from '../support/testbeds.js';
import { Tag } from './fixtures/globbed/tag.entity.js';
import { Item, names, Note } from './fixtures/items.js';

const entities = [Item, Note];

/** `keeps`: each tenant's data source is made once, and not for each request. */
function tenantApp(
  engine: EngineName,
  strategy: StrategyName,
  optionsOf: (tenant: string) => object,
  keeps: boolean,
) {
  const kept = new Map<string, Promise<DataSource>>();
  const open = (tenant: string) =>
    new DataSource(appOptions(engine, { entities, ...optionsOf(tenant) })).initialize();
  const useFactory = ({ params: { tenant } }: any) =>
    keeps ? (kept.get(tenant) ?? kept.set(tenant, open(tenant)).get(tenant)) : open(tenant);

  @Controller(':tenant')
  class Tenants {
    constructor(@Inject('TENANT') private readonly source: DataSource) {}

    @Get()
    list() {
      return names(this.source).finally(() => keeps || this.source.destroy());
    }

    @Post(':name')
    add(@Param('name') name: string) {
      return this.source.manager.save(Item, { name }).finally(() => keeps || this.source.destroy());
    }
  }
  return {
    databaseStrategy: DatabaseStrategy[strategy](),
    rootModule: {
      imports: [TypeOrmModule.forRoot(appOptions(engine, { entities: [Tag] }))],
      controllers: [Tenants],
      providers: [{ provide: 'TENANT', scope: Scope.REQUEST, inject: [REQUEST], useFactory }],
    },
  };
}

const ownDatabase = (engine: EngineName) => (tenant: string) => ({
  database: engine === 'better-sqlite3' ? `never-created/${tenant}` : tenant,
});
const cases = [
  ...[...SERVER_ENGINES, 'better-sqlite3' as const].map(
    (engine) => [engine, 'database', ownDatabase(engine)] as const,
  ),
  ['postgres', 'schema', (schema: string) => ({ schema })] as const,
];

describe.each(cases)('on %s, a tenant with a %s of its own', (engine, _, optionsOf) => {
  it.each(ISOLATING.flatMap((strategy) => [false, true].map((keeps) => [strategy, keeps] as const)))(
    'keeps its writes until the test ends, under %s (a kept data source: %s)',
    async (strategy, keeps) => {
      const t = await started(tenantApp(engine, strategy, optionsOf, keeps));
      for (const name of ['first', 'second', 'third']) {
        await asTest(t, async () => {
          await t.client.post(`/ann/${name}`).expect(201, { id: 1, name, stock: 0 });
          await t.client.get('/ann').expect([name]);
          await t.client.get('/bob').expect([]);
        });
      }
    },
  );
});

describe.each(SERVER_ENGINES)('%s', (engine) => {
  it('tells databases apart by the address in extra', async () => {
    const extras =
      engine === 'postgres'
        ? [{ host: '127.0.0.2' }]
        : [{ host: '127.0.0.2' }, { uri: 'mysql://app@127.0.0.3:1/app' }];
    const others = extras.map((extra, n) =>
      appOptions(engine, { name: `n${n}`, entities, host: undefined, extra }),
    );
    const imports = [appOptions(engine, { entities }), ...others].map((options) =>
      TypeOrmModule.forRoot(options),
    );
    const t = await inTest({ rootModule: { imports } });
    await t.database.manager.insert(Item, { name: 'a' });
    for (const { name } of others) expect(await names(t.dataSource(name))).toEqual([]);
  });

  it.each(['reset', 'perTest'] as const)(
    'drops a database and an account that a test has made, under %s',
    async (strategy) => {
      const t = await started(databaseApp(engine, strategy, { entities }));
      const name = `tenant_${strategy}_${process.pid}`;
      for (const _ of [1, 2]) {
        await asTest(t, async () => {
          await expect(t.database.query(`CREATE DATABASE ${name}`)).resolves.toBeDefined();
          await t.database.query(`CREATE USER ${name}`);
          await t.database.query(`GRANT SELECT ON item TO ${name}`);
        });
      }
    },
  );
});

it('refuses at once the tables of a new data source in a MariaDB transaction', async () => {
  const t = await inTest(tenantApp(SERVER_ENGINES.at(-1)!, 'transaction', () => ({}), false));
  await t.client.get('/ann');
  await (SERVER_ENGINES.includes('mariadb') ? expect(t.endTest()).rejects.toThrow('perTest()') : t.endTest());
});

describe.each(ENGINES)('the query cache on %s', (engine) => {
  const cached = (source: DataSource) => source.manager.find(Item, { cache: 60_000 });

  it.each(['default', ...ISOLATING] as const)(
    'caches within a test and no longer, under %s',
    async (strategy) => {
      let contacts = 0;
      const redis = createServer((socket) => (contacts++, socket.destroy())).listen(0, '127.0.0.1');
      await once(redis, 'listening');
      onTestFinished(() => void redis.close());
      for (const cache of [true, { type: 'ioredis', options: redis.address() }]) {
        const t = await started(databaseApp(engine, strategy, { entities, cache }));
        for (const name of ['a', 'b']) {
          await asTest(t, async () => {
            await t.database.query('DELETE FROM item');
            await t.database.manager.insert(Item, { name });
            expect(await cached(t.database)).toMatchObject([{ name }]);
            await t.database.query('DELETE FROM item');
            expect(await cached(t.database)).toMatchObject([{ name }]);
          });
        }
        if (cache !== true) await asTest(t, () => t.database.queryResultCache!.clear());
        await t.stop();
      }
      expect(contacts).toBe(0);
    },
  );

  it('can be switched off by configureDatabase', async () => {
    const t = await inTest({
      ...databaseApp(engine, 'reset', { entities, cache: true }),
      configureDatabase: (options) => ({ ...options, cache: false }),
    });
    expect(await cached(t.database)).toEqual([]);
  });
});
