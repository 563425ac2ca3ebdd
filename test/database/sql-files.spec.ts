import { execFileSync } from 'node:child_process';
import { createHash, randomUUID } from 'node:crypto';
import { mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { Migrator } from '@mikro-orm/migrations';
import mariadb from 'mariadb';
import { DatabaseSchema, DatabaseStrategy, Lifetime } from 'nest-testbed';
import 'nest-testbed/vitest';
import postgres from 'postgres';
import { describe, expect, it } from 'vitest';
import { scratchFolder } from '../support/child.js';
import { developerServer } from '../support/developer.js';
import { databaseNames, SERVER_ENGINES } from '../support/engines.js';
import { clientAt, poolAt, type PlainClient } from '../support/sql.js';
import { asTest, inTest, started, type Settings } from '../support/testbeds.js';
import { mikroOrm } from './fixtures/clients.js';
import { itemsApp } from './fixtures/items.js';

function filesAt(files: Record<string, string | Buffer>) {
  const folder = scratchFolder();
  for (const [name, content] of Object.entries(files)) {
    mkdirSync(dirname(join(folder, name)), { recursive: true });
    writeFileSync(join(folder, name), content);
  }
  return folder;
}

const urlOf = (engine: string, database = 'app') =>
  `${engine === 'postgres' ? 'postgres' : 'mysql'}://app:x@127.0.0.1:1/${database}`;
const poolApp = (engine: string, databaseSchema: DatabaseSchema | undefined, names = ['app']): Settings => ({
  rootModule: {
    providers: names.map((name) => ({ provide: name, useFactory: () => poolAt(urlOf(engine, name)) })),
  },
  databaseSchema,
  databaseStrategy: DatabaseStrategy.reset(),
});
async function withFiles(engine: string, files: Record<string, string | Buffer>) {
  const t = await inTest(poolApp(engine, DatabaseSchema.sql(filesAt(files))));
  return t.get<PlainClient>('app').run;
}

describe.each(SERVER_ENGINES)('%s', (engine) => {
  const server = developerServer(engine);

  it('reads files as people save them, in natural order, without the down ones', async () => {
    const insert = (text: string) => `-- a comment; with a 'quote\nINSERT INTO log (text) VALUES ('${text}')`;
    const run = await withFiles(engine, {
      '1_log.sql': '\uFEFFCREATE TABLE log (\r\n id serial,\r\n text varchar(20)\r\n);\r\n',
      '2_le.up.sql': Buffer.from(`\uFEFF${insert('é;2')};`, 'utf16le'),
      '2_le.down.sql': 'DROP TABLE log',
      '3_count_down.sql': Buffer.from(`\uFEFF${insert('3')}`, 'utf16le').swap16(),
      '4_folder/up.sql': insert('4'),
      '4_folder/down.sql': 'DROP TABLE log',
      '5_pair_up.sql': insert('5'),
      '5_pair_down.sql': 'DROP TABLE log',
      '10_sections.sql': `-- migrate:up\n${insert('10')};\n-- migrate:down\nDROP TABLE log;`,
      'U10__undo.sql': 'DROP TABLE log',
      'notes.md': 'no SQL',
    });
    expect((await run('SELECT text FROM log ORDER BY id')).map(({ text }) => text)).toEqual([
      'é;2',
      '3',
      '4',
      '5',
      '10',
    ]);
  });

  it('reads routines, whose bodies have semicolons', async () => {
    const routines =
      engine === 'postgres'
        ? `CREATE FUNCTION one() RETURNS int LANGUAGE plpgsql AS $a$ BEGIN PERFORM $$;$$; RETURN 1; END $a$;
           CREATE FUNCTION two() RETURNS int LANGUAGE sql BEGIN ATOMIC SELECT 0; SELECT CASE WHEN true THEN 2 END; END;
           CREATE TABLE t (n int); CREATE INDEX CONCURRENTLY ON t (n)`
        : `DELIMITER $$\nCREATE FUNCTION one() RETURNS int DETERMINISTIC BEGIN DO 0; RETURN 1; END$$\nDELIMITER ;
           CREATE FUNCTION two() RETURNS int DETERMINISTIC BEGIN IF 0 THEN RETURN 0; END IF; RETURN CASE WHEN 1 THEN 2 END; END;
           CREATE TABLE t (n int)`;
    const run = await withFiles(engine, { 'schema.sql': routines });
    expect(await run('SELECT one() + two() AS n UNION ALL SELECT n FROM t')).toEqual([{ n: 3 }]);
  });

  it('reads a dump, and never follows it to its own database', async () => {
    const dev = await server.database();
    const { username, password } = dev.options;
    const dump =
      engine === 'postgres'
        ? readFileSync(join(import.meta.dirname, 'fixtures/pg-dump.txt'), 'utf8').replaceAll(
            'shop_dev',
            dev.name,
          )
        : execFileSync('mariadb-dump', [
            '--no-defaults',
            '-h127.0.0.1',
            `-P${dev.realPort}`,
            `-u${username}`,
            `-p${password}`,
            '--no-data',
            '--add-drop-database',
            '--databases',
            dev.name,
          ]);
    const t = await inTest({
      ...poolApp(engine, DatabaseSchema.sql(join(filesAt({ 'dump.sql': dump }), 'dump.sql'))),
      configureEnvironment: (env) => void (env.TESTBED_DATABASE_URL = server.url()),
    });
    expect(await t.get<PlainClient>('app').run('SELECT nick FROM note')).toEqual([]);
    await dev.expectSameRows();
  });

  it('names the file and the line of a failing statement, and leaves no template', async () => {
    const witness = await started(itemsApp(engine, 'default'));
    const table = `t${randomUUID().slice(0, 8)}`;
    const files = {
      '1.sql': `CREATE TABLE ${table} (n int);`,
      '2.sql': '-- one\r\n\r\nSELECT 1;\r\nSELECT nothing;',
    };
    const folder = filesAt(files);
    const start = () => started(poolApp(engine, DatabaseSchema.sql(folder)));
    for (const _ of [1, 2]) await expect(start()).rejects.toThrow(/2\.sql:4 failed: .*nothing/);
    writeFileSync(join(folder, '2.sql'), `INSERT INTO ${table} VALUES (7)`);
    expect(await (await start()).get<PlainClient>('app').run(`SELECT n FROM ${table}`)).toEqual([{ n: 7 }]);
    expect(await databaseNames(witness.database)).not.toContain('app');
  });

  it('builds with a function once, and again when an input changes', async () => {
    const folder = filesAt({ 'column.txt': `a${randomUUID().slice(0, 8)}` });
    let builds = 0;
    const column = () => readFileSync(join(folder, 'column.txt'), 'utf8');
    const build = async ({ url }: { url: string }) => {
      builds++;
      const client = await clientAt(url);
      await client.run(`CREATE TABLE t (${column()} int)`).finally(client.onApplicationShutdown);
    };
    for (const change of [false, false, true]) {
      if (change) writeFileSync(join(folder, 'column.txt'), `${column()}b`);
      const t = await started(poolApp(engine, DatabaseSchema.from(build, { inputs: [folder] })));
      expect(await t.get<PlainClient>('app').run(`SELECT ${column()} FROM t`)).toEqual([]);
    }
    expect(builds).toBe(2);
  });

  it('refuses a function that connects to the configured database', async () => {
    const dev = await server.database();
    const schema = DatabaseSchema.from(() => clientAt(dev.url), { inputs: [] });
    await expect(started(poolApp(engine, schema))).rejects.toThrow(
      'has to connect to the url that it is given',
    );
    await dev.expectUntouched();
  });

  it('asks which schema is whose, and then keeps the databases apart', async () => {
    const [a, b] = ['a', 'b'].map((name) =>
      DatabaseSchema.sql(filesAt({ 's.sql': `CREATE TABLE ${name} (n int)` })),
    );
    await expect(started(poolApp(engine, a, ['app', 'reports']))).rejects.toThrow(
      /cannot tell which schema is for .*reports[^]*byDatabase/,
    );
    const t = await inTest(
      poolApp(engine, DatabaseSchema.byDatabase({ app: a, reports: b, other: null }), [
        'app',
        'reports',
        'other',
      ]),
    );
    await t.get<PlainClient>('reports').run('INSERT INTO b VALUES (1)');
    await expect(t).toHaveRow('b', { n: 1 });
    await expect(t.get<PlainClient>('app').run('SELECT * FROM b')).rejects.toThrow(/exist/);
    await expect(t.get<PlainClient>('other').run('SELECT 1')).rejects.toThrow('ECONNREFUSED');
  });

  it.each(['transaction', 'reset', 'perTest'] as const)(
    'refuses a client under %s when nothing names a schema',
    async (strategy) => {
      const dev = await server.database();
      const databaseStrategy = DatabaseStrategy[strategy]();
      const atBoot = { provide: 'db', useFactory: () => clientAt(dev.url).catch(() => 'swallowed') };
      await expect(started({ rootModule: { providers: [atBoot] }, databaseStrategy })).rejects.toThrow(
        'override databaseSchema = DatabaseSchema.',
      );
      const t = await started({
        rootModule: { providers: [{ provide: 'db', useFactory: () => poolAt(dev.url) }] },
        databaseStrategy,
      });
      await asTest(t, () => {});
      await expect(asTest(t, () => t.get<PlainClient>('db').run('DELETE FROM note'))).rejects.toThrow(
        'override databaseSchema',
      );
      await dev.expectUntouched();
    },
  );

  it.each(['default', 'reset', 'perTest'] as const)(
    'gives the URL to a client that it cannot intercept, under %s',
    async (strategy) => {
      const dev = await server.database();
      const useFactory = () => {
        const url = process.env.DATABASE_URL!;
        if (engine !== 'postgres') {
          const pool = mariadb.createPool(`${url}?connectionLimit=2`);
          return { run: (sql: string) => pool.query(sql), onApplicationShutdown: () => pool.end() };
        }
        const sql = postgres(url);
        return { run: (text: string) => sql.unsafe(text), onApplicationShutdown: () => sql.end() };
      };
      const t = await started({
        rootModule: { providers: [{ provide: 'db', useFactory }] },
        databaseSchema: DatabaseSchema.sql(join(import.meta.dirname, 'fixtures', engine)),
        databaseStrategy: DatabaseStrategy[strategy](),
        databaseUrlVariable: 'DATABASE_URL',
        configureEnvironment: (env) => void (env.DATABASE_URL = dev.url.replace(/^mysql/, 'mariadb')),
        async seed() {
          await this.get<PlainClient>('db').run(`INSERT INTO thing (name) VALUES ('seeded')`);
        },
      });
      for (const n of [2, 3, 4]) {
        await asTest(t, async () => {
          const [{ id }] = await t
            .get<PlainClient>('db')
            .run(`INSERT INTO thing (name) VALUES ('n${n}') RETURNING id`);
          expect(id).toBe(strategy === 'default' ? n : 2);
          await expect(t.database).toHaveRow('thing', { name: 'seeded' });
        });
      }
      await t.stop();
      expect(process.env.DATABASE_URL).toBeUndefined();
      await dev.expectUntouched();
    },
  );

  it("runs MikroORM's migrations, so that the app finds none to run", async () => {
    const migrations = { path: join(import.meta.dirname, 'fixtures/mikro') };
    const useFactory = async () => {
      const orm = await mikroOrm(urlOf(engine), { migrations, extensions: [Migrator] });
      return Object.assign(orm, { onApplicationShutdown: () => orm.close() });
    };
    const t = await inTest({
      rootModule: { providers: [{ provide: 'orm', useFactory }] },
      databaseSchema: DatabaseSchema.mikroOrm(),
      databaseStrategy: DatabaseStrategy.reset(),
    });
    expect(await t.get<any>('orm').migrator.getPendingMigrations()).toEqual([]);
    await expect(t.database).not.toHaveRow('migrated');
  });

  it('has one baseline for the apps of Lifetime.Test, and serves a module-level pool in every suite', async () => {
    const pool = poolAt(urlOf(engine));
    for (const lifetime of [Lifetime.Test, Lifetime.Suite]) {
      const t = await started({
        ...poolApp(engine, DatabaseSchema.sql(join(import.meta.dirname, 'fixtures', engine)), []),
        lifetime,
        seed: async () => void (await pool.run(`INSERT INTO thing (name) VALUES ('seeded')`)),
      });
      for (const _ of [1, 2])
        expect(await asTest(t, () => pool.run('DELETE FROM thing RETURNING id'))).toEqual([{ id: 1 }]);
      await t.stop();
    }
    await pool.onApplicationShutdown();
  });
});

it('gives each copy of a template what its migrations have set for the database', async () => {
  const folder = filesAt({
    '1.sql': `ALTER DATABASE app SET search_path = "a, b", public; ALTER DATABASE app SET app.motto = 'a=''b'`,
  });
  const t = await started({
    ...poolApp('postgres', DatabaseSchema.sql(folder)),
    configureEnvironment: (env) => void (env.DATABASE_URL = urlOf('postgres')),
    databaseStrategy: DatabaseStrategy.perTest(),
  });
  const sql = `SELECT current_setting('search_path') AS path, current_setting('app.motto') AS motto`;
  for (const _ of [1, 2])
    expect(await asTest(t, () => t.get<PlainClient>('app').run(sql))).toEqual([
      { path: '"a, b", public', motto: "a='b" },
    ]);
});

it("fills Prisma's table of migrations", async () => {
  const folder = join(import.meta.dirname, 'fixtures/prisma');
  const t = await inTest(poolApp('postgres', DatabaseSchema.prisma(folder)));
  const name = '20260102000000_unique';
  const checksum = createHash('sha256')
    .update(readFileSync(join(folder, 'migrations', name, 'migration.sql')))
    .digest('hex');
  const applied = {
    migration_name: name,
    checksum,
    finished_at: expect.any(Date),
    rolled_back_at: null,
    applied_steps_count: 1,
  };
  await expect(t.database).toHaveRow('_prisma_migrations', applied);
  await expect(expect(t.database).toHaveRow('things')).rejects.toThrow('Did you mean "thing"');
  expect(() => t.database.getRepository('thing')).toThrow(
    /no TypeORM data source[^]*own client[^]*toHaveRow/,
  );
});

const DATASOURCE = 'datasource db {\n  provider = "postgresql"\n}';

it.each([
  [() => DatabaseSchema.sql('nowhere'), /nothing at .*nowhere/],
  [() => DatabaseSchema.sql(filesAt({ 'a.txt': 'x' })), /found no SQL files/],
  [() => DatabaseSchema.sql(filesAt({ 'a.sql': Buffer.from([0x2d, 0x2d, 0xe9, 0x0a]) })), /Save it as UTF-8/],
  [
    () => DatabaseSchema.sql(filesAt({ 'a.sql': '\\i other.sql' })),
    /a\.sql:1 failed: this is a command of psql/,
  ],
  [() => DatabaseSchema.prisma('nowhere'), /found no Prisma schema/],
  [
    () => DatabaseSchema.prisma(filesAt({ 'schema.prisma': DATASOURCE.replace('postgresql', 'mysql') })),
    /found no Prisma migrations[^]*prisma db push/,
  ],
  [
    () => DatabaseSchema.prisma(filesAt({ 'schema.prisma': DATASOURCE.replace('postgresql', 'mongodb') })),
    /"mongodb" provider/,
  ],
  [() => DatabaseSchema.drizzle(), /found no Drizzle migrations[^]*drizzle-kit generate/],
  [() => DatabaseSchema.from(() => {}, { inputs: ['nowhere'] }), /found nothing at .*nowhere/],
  [() => DatabaseSchema.prisma as never, /is not a schema/],
])('says what to do about bad schema number %#', async (schema, message) => {
  await expect(started(poolApp('postgres', schema()))).rejects.toThrow(message);
});

it('refuses a transaction with databaseUrlVariable, and a native Prisma engine without it', async () => {
  const app = poolApp('postgres', DatabaseSchema.prisma(join(import.meta.dirname, 'fixtures/prisma')));
  await expect(
    started({
      ...app,
      databaseUrlVariable: 'DATABASE_URL',
      databaseStrategy: DatabaseStrategy.transaction(),
    }),
  ).rejects.toThrow('Use DatabaseStrategy.reset()');
  // The engine is a download, so this is the shape of its client.
  const useValue = {
    _clientVersion: '6.19.0',
    _engineConfig: { inlineDatasources: { db: { url: { fromEnvVar: 'DATABASE_URL' } } } },
  };
  const rootModule = { providers: [{ provide: 'prisma', useValue }] };
  await expect(started({ ...app, rootModule })).rejects.toThrow(
    /no driver adapter[^]*databaseUrlVariable = 'DATABASE_URL'/,
  );
  await (await started({ ...app, rootModule, databaseUrlVariable: 'DATABASE_URL' })).stop();
  // Prisma 5.0 keeps no copy of its datasource.
  const datamodelPath = join(scratchFolder(), 'schema.prisma');
  Object.assign(useValue, { _engineConfig: { datasources: [], datamodelPath } });
  writeFileSync(datamodelPath, 'datasource db {\n  url = env("OTHER_URL")\n}');
  await expect(started({ ...app, rootModule, databaseUrlVariable: 'DATABASE_URL' })).rejects.toThrow(
    'does not take its URL from DATABASE_URL',
  );
  writeFileSync(datamodelPath, 'datasource db {\n  url = env("DATABASE_URL")\n}');
  await started({ ...app, rootModule, databaseUrlVariable: 'DATABASE_URL' });
});
