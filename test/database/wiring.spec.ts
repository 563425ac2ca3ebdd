import { join } from 'node:path';
import { getRepositoryToken, TypeOrmModule } from '@nestjs/typeorm';
import { DatabaseStrategy } from 'nest-testbed';
import { DataSource, type Repository } from 'typeorm';
import { describe, expect, it } from 'vitest';
import { appOptions, databaseApp, SERVER_ENGINES } from '../support/engines.js';
import { asTest, started } from '../support/testbeds.js';
import { Tag } from './fixtures/globbed/tag.entity.js';
import { Item, names, Note } from './fixtures/items.js';

const entities = [Item, Note];
const databaseStrategy = DatabaseStrategy.transaction();

describe.each(SERVER_ENGINES)('%s', (engine) => {
  const options = (more = {}) => appOptions(engine, { entities, ...more });
  const address = { host: '127.0.0.1', port: 1, database: 'app' };
  const moduleLevel = new DataSource(options());
  const wirings = {
    forRoot: { imports: [TypeOrmModule.forRoot(options({ synchronize: true, dropSchema: true }))] },
    forRootAsync: { imports: [TypeOrmModule.forRootAsync({ useFactory: options })] },
    dataSourceFactory: {
      imports: [
        TypeOrmModule.forRootAsync({
          useFactory: () => ({}),
          dataSourceFactory: () => new DataSource(options()).initialize(),
        }),
      ],
    },
    'a custom provider': {
      providers: [{ provide: 'DB', useFactory: () => new DataSource(options()).initialize() }],
    },
    'a module-level DataSource': {
      providers: [{ provide: 'DB', useFactory: () => moduleLevel.initialize() }],
    },
    url: {
      imports: [
        TypeOrmModule.forRoot({ type: engine, url: `${engine}://app:x@127.0.0.1:1/app`, entities } as any),
      ],
    },
    'no address at all': { imports: [TypeOrmModule.forRoot({ type: engine, entities } as any)] },
    'an address in extra': { imports: [TypeOrmModule.forRoot(options({ extra: address }))] },
    replication: {
      imports: [
        TypeOrmModule.forRoot({
          type: engine,
          entities,
          replication: { master: address, slaves: [address] },
        } as any),
      ],
    },
    autoLoadEntities: {
      imports: [
        TypeOrmModule.forRoot(options({ entities: [], autoLoadEntities: true })),
        TypeOrmModule.forFeature(entities),
      ],
    },
  };

  it.each(Object.entries(wirings))('isolates %s, in two boots', async (_, rootModule) => {
    for (const _ of [1, 2]) {
      const t = await started({ rootModule, databaseStrategy });
      await asTest(t, async () => {
        await t.database.manager.insert(Item, { name: 'a' });
        expect(await names(t.database)).toEqual(['a']);
      });
      expect(await names(t.database)).toEqual([]);
      await t.stop();
    }
    expect(moduleLevel.options).toEqual(options());
  });

  it('gives named sources their own databases, and one to those that share it in production', async () => {
    const configured: string[] = [];
    const t = await started({
      databaseStrategy,
      rootModule: {
        imports: [
          TypeOrmModule.forRoot(options()),
          TypeOrmModule.forRoot(options({ name: 'archive', database: 'archive' })),
          TypeOrmModule.forRootAsync({
            name: 'reports',
            useFactory: () => options({ entities: [...entities, Tag] }),
          }),
        ],
      },
      configureDatabase: (given, name) => (configured.push(name), given),
    });
    const all = () => Promise.all([t.database, t.dataSource('archive'), t.dataSource('reports')].map(names));
    await asTest(t, async () => {
      await t.database.manager.insert(Item, { name: 'live' });
      await t.dataSource('archive').manager.insert(Item, { name: 'old' });
      await t.dataSource('reports').manager.insert(Tag, { label: 'a' });
      expect(await all()).toEqual([['live'], ['old'], ['live']]);
    });
    expect(await all()).toEqual([[], [], []]);
    expect(configured.toSorted()).toEqual(['archive', 'default', 'reports']);
    expect(() => t.dataSource('nope')).toThrow(/no TypeORM data source "nope". It has: .*"archive"/);
  });
});

it('creates the schema that the options name', async () => {
  const t = await started(databaseApp('postgres', 'reset', { entities, schema: 'my shop' }));
  await asTest(t, () => t.database.manager.insert(Item, { name: 'a' }));
  expect(await t.database.query('SELECT * FROM "my shop".item')).toEqual([]);
});

it('loads entity and migration globs as the classes that the tests import', async () => {
  const folder = join(import.meta.dirname, 'fixtures/globbed');
  const orm = TypeOrmModule.forRoot(
    appOptions('postgres', {
      entities: [`${folder}/*.entity{.ts,.js}`],
      migrations: [`${folder}/*.migration.ts`],
    }),
  );
  const t = await started({ rootModule: { imports: [orm, TypeOrmModule.forFeature([Tag])] } });
  expect(await t.get<Repository<Tag>>(getRepositoryToken(Tag)).find()).toEqual([{ id: 1, label: 'first' }]);
});

it('points to configureDatabase when a glob misses an entity that the boot uses', async () => {
  const seed = function (this: any) {
    return this.database.manager.count(Item);
  };
  await expect(
    started({ ...databaseApp('sqljs', 'default', { entities: ['dist/**/*.entity.js'] }), seed }),
  ).rejects.toThrow(/No metadata for "Item"[^]*configureDatabase/);
});

it('connects again a data source that a module connects at import', async () => {
  for (const _ of [1, 2]) {
    const t = await started({ rootModule: () => import('./fixtures/connects-at-import.js') });
    await t.get<DataSource>('DB').manager.insert(Item, { name: 'a' });
    expect(await names(t.database)).toEqual(['a']);
    await t.stop();
  }
});

it('isolates a data source that connects during a test', async () => {
  const orm = TypeOrmModule.forRoot(appOptions('postgres', { entities, manualInitialization: true }));
  const t = await started({ rootModule: { imports: [orm] }, databaseStrategy });
  await asTest(t, async () => (await t.get(DataSource).initialize()).manager.insert(Item, { name: 'a' }));
  expect(await names(t.database)).toEqual([]);
});

it('refuses a data source that was connected before the start', async () => {
  const early = await new DataSource({ type: 'sqljs' }).initialize();
  await expect(started({ rootModule: { providers: [{ provide: 'DB', useValue: early }] } })).rejects.toThrow(
    'connected before the testbed started',
  );
  await early.destroy();
});

it('does not let a provider of a failed boot reach the configured database', async () => {
  const late = new DataSource({ type: 'sqljs' });
  let tried = false;
  const providers = [
    { provide: 'BAD', useFactory: () => Promise.reject(new Error('bad provider')) },
    { provide: 'DB', useFactory: () => setTimeout(() => ((tried = true), late.initialize()), 200) },
  ];
  await expect(started({ rootModule: { providers } })).rejects.toThrow('bad provider');
  await expect.poll(() => tried).toBe(true);
  await new Promise((resolve) => setTimeout(resolve, 200));
  expect(late.isInitialized).toBe(false);
});

it('switches the engine through configureDatabase', async () => {
  const t = await started({
    ...databaseApp('postgres', 'transaction', { entities }),
    configureDatabase: () => ({ type: 'sqljs', entities }),
  });
  expect(await t.database.query('SELECT typeof(sqlite_version()) AS kind')).toEqual([{ kind: 'text' }]);
});
