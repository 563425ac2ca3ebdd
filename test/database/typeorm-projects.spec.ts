import { TypeOrmModule } from '@nestjs/typeorm';
import { DatabaseSchema, DatabaseStrategy } from 'nest-testbed';
import { DataSource } from 'typeorm';
import {
  addTransactionalDataSource,
  initializeTransactionalContext,
  runInTransaction,
} from 'typeorm-transactional';
import { expect, it, onTestFinished, vi } from 'vitest';
import { appOptions, databaseApp, migration } from '../support/engines.js';
import { enterProject } from '../support/in-project.js';
import { projectOf } from '../support/project.js';
import { asTest, started } from '../support/testbeds.js';

const migrationFile = (table: string, at: number) =>
  `export class Make${at}700000000000 { async up(runner: any) { await runner.query('CREATE TABLE ${table} (n int)'); } }`;

it.each<[string, object, string[]]>([
  ['runs the given migrations for an app that lists none', {}, ['listed', 'risky']],
  ['runs only those that the app lists', { migrations: [migration('CREATE TABLE own (n int)')] }, ['own']],
  ['finds the sources of a glob in dist/', { migrations: ['dist/db/*listed.js'] }, ['listed']],
  [
    'runs none for an app that synchronizes',
    { synchronize: true, entities: ['dist/**/*.entity.js'] },
    ['thing'],
  ],
  ['takes an app that has no table yet', { synchronize: true }, []],
])('DatabaseSchema.typeorm() %s', async (_, options, tables) => {
  const { cwd } = projectOf(
    {
      'src/db/1-listed.ts': migrationFile('listed', 1),
      'src/db/2-risky.ts': migrationFile('risky', 2),
      'src/things/thing.entity.ts': `import { EntitySchema } from 'typeorm';
        export const Thing = new EntitySchema({ name: 'thing', columns: { id: { type: 'int', primary: true } } });`,
    },
    import.meta.dirname,
  );
  const before = process.cwd();
  vi.stubEnv(
    'TESTBED_CACHE_DIR',
    process.env.TESTBED_CACHE_DIR ?? `${before}/node_modules/.cache/nest-testbed`,
  );
  process.chdir(cwd);
  onTestFinished(() => void (process.chdir(before), vi.unstubAllEnvs()));
  const t = await started({
    ...databaseApp('better-sqlite3', 'reset', options),
    databaseSchema: DatabaseSchema.typeorm({ migrations: ['src/db/*.ts'] }),
  });
  const made = await t.database.query(`SELECT name FROM sqlite_master WHERE sql LIKE '%int%' ORDER BY name`);
  expect(made.map(({ name }: any) => name).filter((name: string) => name !== 'migrations')).toEqual(tables);
});

it('gives each of two live apps its own data source of typeorm-transactional', async () => {
  initializeTransactionalContext();
  const boot = () =>
    started({
      databaseStrategy: DatabaseStrategy.reset(),
      rootModule: {
        imports: [
          TypeOrmModule.forRootAsync({
            useFactory: () =>
              appOptions('postgres', { migrations: [migration('CREATE TABLE note (n int)')] }),
            dataSourceFactory: async (options) => addTransactionalDataSource(new DataSource(options!)),
          }),
        ],
      },
    });
  const apps = [await boot(), await boot()];
  for (const t of [...apps, ...apps]) {
    await asTest(t, async () => {
      const undone = runInTransaction(async () => {
        await t.database.query('INSERT INTO note VALUES (1)');
        throw new Error('undo it');
      });
      await expect(undone).rejects.toThrow('undo it');
      expect(await t.database.query('SELECT * FROM note')).toEqual([]);
    });
  }
});

it('builds the schema of a data source from SQL files, where it has no way of its own', async () => {
  enterProject({ 'schema.sql': 'CREATE FUNCTION answer() RETURNS int LANGUAGE sql AS $$ SELECT 42 $$;' });
  const t = await started({
    ...databaseApp('postgres', 'reset', {}),
    databaseSchema: DatabaseSchema.typeorm({ sql: 'schema.sql' }),
  });
  expect(await t.database.query('SELECT answer()')).toEqual([{ answer: 42 }]);
});

it('runs one by one the migrations that the app leaves to a command line', async () => {
  class Index1800000000000 {
    transaction = false;
    up = (runner: any) => runner.query('CREATE INDEX CONCURRENTLY by_n ON counted (n)');
  }
  const migrations = [migration('CREATE TABLE counted (n int)'), Index1800000000000];
  const t = await started(databaseApp('postgres', 'reset', { migrations }));
  expect(await t.database.query(`SELECT to_regclass('by_n')::text AS name`)).toEqual([{ name: 'by_n' }]);
});

it('gives the way out for migrations that start from older tables', async () => {
  const settings = databaseApp('postgres', 'reset', {
    migrations: [migration('ALTER TABLE older ADD n int')],
  });
  await expect(started(settings)).rejects.toThrow('return `migrations: []` from configureDatabase()');
  await started({
    ...settings,
    databaseSchema: DatabaseSchema.typeorm(),
    configureDatabase: (options) => ({ ...options, migrations: [] }),
  });
});
