import { drizzle } from 'drizzle-orm/node-postgres';
import { migrate } from 'drizzle-orm/node-postgres/migrator';
import { DatabaseSchema } from 'nest-testbed';
import { runner } from 'node-pg-migrate';
import postgres from 'postgres';
import postgres3 from 'postgres-3';
import { describe, expect, it } from 'vitest';
import { enterProject, poolApp } from '../support/in-project.js';
import { inTest } from '../support/testbeds.js';

const TABLES = `SELECT schemaname || '.' || tablename AS name FROM pg_tables WHERE tablename ~ '^note' ORDER BY 1`;
const tablesOf = async (databaseSchema: DatabaseSchema) =>
  (await (await poolApp({ databaseSchema })).run(TABLES)).map(({ name }) => name);
const NEEDS_TRANSACTION = [
  'CREATE SCHEMA sales',
  'SET LOCAL search_path = sales',
  'CREATE TABLE note (n int)',
  'LOCK TABLE note',
];
const journal = (...tags: string[]) => ({
  dialect: 'postgresql',
  entries: tags.map((tag, at) => ({ tag, when: at + 1 })),
});

describe('a transaction around migrations', () => {
  it("gives what Drizzle's migrator gives, from a folder that the config computes", async () => {
    enterProject({
      'drizzle.config.ts': `import 'dotenv/config'; import path from 'node:path'; import { name } from './names';
        export default { dialect: 'postgresql', out: path.join(process.cwd(), name) } satisfies object;`,
      'names.ts': `export const name: string = 'db';`,
      'db/meta/_journal.json': journal('a', 'b'),
      'db/a.sql': NEEDS_TRANSACTION.join(';--> statement-breakpoint\n'),
      'db/b.sql': 'CREATE TABLE note2 (n int);',
    });
    async function byDrizzle({ url }: { url: string }) {
      const db = drizzle(url);
      await migrate(db, { migrationsFolder: 'db' }).finally(() => db.$client.end());
    }

    expect(await tablesOf(DatabaseSchema.drizzle())).toEqual(['sales.note', 'sales.note2']);
    expect(await tablesOf(DatabaseSchema.from(byDrizzle, { inputs: ['db'] }))).toEqual([
      'sales.note',
      'sales.note2',
    ]);
  });

  it('gives what node-pg-migrate gives', async () => {
    enterProject({
      'db/1000000000000_a.sql': `-- Up Migration\n${NEEDS_TRANSACTION.join(';\n')};\n-- Down Migration\nDROP TABLE note;`,
    });
    const byTool = ({ url }: { url: string }) =>
      runner({ databaseUrl: url, dir: 'db', direction: 'up', migrationsTable: 'done', log() {} });

    expect(await tablesOf(DatabaseSchema.sql('db'))).toEqual(
      await tablesOf(DatabaseSchema.from(byTool, { inputs: ['db'] })),
    );
  });

  it('is left out for a file that cannot run in one', async () => {
    enterProject({
      's.sql': `CREATE TYPE m AS ENUM ('a'); CREATE TABLE note (n m); CREATE INDEX CONCURRENTLY ON note (n);`,
    });

    expect(await tablesOf(DatabaseSchema.sql('s.sql'))).toEqual(['public.note']);
  });
});

it("reads Drizzle 1's folders, and fills its table", async () => {
  enterProject({
    'drizzle/20260102030405_b/migration.sql': 'ALTER TABLE note RENAME TO note2;',
    'drizzle/20260101000000_a/migration.sql': 'CREATE TABLE note (n int);',
    'drizzle/20260101000000_a/snapshot.json': { dialect: 'postgres' },
  });
  const { run } = await poolApp({ databaseSchema: DatabaseSchema.drizzle() });

  expect(
    await run('SELECT name, created_at FROM drizzle.__drizzle_migrations ORDER BY id DESC LIMIT 1'),
  ).toEqual([{ name: '20260102030405_b', created_at: String(Date.UTC(2026, 0, 2, 3, 4, 5)) }]);
});

it("builds Drizzle's models where there are no migrations", async () => {
  enterProject({
    'drizzle.config.ts': `export default { dialect: 'postgresql', schema: './src/*.schema.ts' };`,
    'src/note.schema.ts': `import { pgTable, serial } from 'drizzle-orm/pg-core'; export const note = pgTable('note', { id: serial() });`,
  });

  expect(await tablesOf(DatabaseSchema.drizzle())).toEqual(['public.note']);
});

it.each([
  ['its config', '', `datasource: { url: env('SHOP_URL') },`],
  ['its schema', 'url = env("SHOP_URL")', ''],
])("builds Prisma's models, in the schema of the URL that %s names", async (_, inSchema, inConfig) => {
  enterProject({
    '.env.test': 'SHOP_URL=postgres://app@127.0.0.1:1/app?schema=sales',
    'prisma.config.ts': `import { join } from 'node:path'; import { defineConfig, env } from 'prisma/config';
      export default defineConfig({ ${inConfig} schema: join(import.meta.dirname, 'db') });`,
    'db/main.prisma': `datasource db {\n provider = "postgresql"\n ${inSchema}\n}`,
    'db/note.prisma': 'model note {\n id Int @id\n}',
  });

  expect(await tablesOf(DatabaseSchema.prisma())).toEqual(['sales.note']);
});

it("runs Flyway's files in Flyway's order", async () => {
  const order = [
    'x/beforeMigrate',
    'z/V1__a',
    'a/V1_2__b',
    'a/V1.10__c',
    'b/V2__d',
    'a/R__e',
    'afterMigrate',
  ];
  const script = (name: string) =>
    `CREATE TABLE IF NOT EXISTS ran (id serial, name text); INSERT INTO ran (name) VALUES ('${name}');`;
  enterProject(
    Object.fromEntries([...order, 'afterMigrateError'].map((name) => [`db/${name}.sql`, script(name)])),
  );
  const { run } = await poolApp({ databaseSchema: DatabaseSchema.sql('db') });

  expect((await run('SELECT name FROM ran ORDER BY id')).map(({ name }) => name)).toEqual(order);
});

it('knows a dump without its heading, and one of the schema public', async () => {
  enterProject({
    's.sql': `SET statement_timeout = 0;\nSET setting_of_a_later_release = 0;\nSELECT pg_catalog.set_config('search_path', '', false);
      CREATE SCHEMA public; CREATE TABLE public.note (n int); ALTER TABLE public.note OWNER TO someone;`,
  });

  expect(await tablesOf(DatabaseSchema.sql('s.sql'))).toEqual(['public.note']);
});

it('says how to get a server with an extension that none has', async () => {
  enterProject({ 's.sql': 'CREATE EXTENSION absent' });

  await expect(tablesOf(DatabaseSchema.sql('s.sql'))).rejects.toThrow(
    /needs the PostgreSQL extension "absent"[^]*TESTBED_DATABASE_URL/,
  );
});

it.each([
  [4, postgres],
  [3, postgres3],
])('serves postgres.js %i when it requires TLS', async (major, open) => {
  enterProject({
    '.env.test': 'DATABASE_URL=postgres://app@127.0.0.1:1/app',
    's.sql': 'CREATE TABLE note (n int)',
  });
  const useFactory = () => ({ sql: open(process.env.DATABASE_URL!, { ssl: 'require' }) });
  const t = await inTest({
    rootModule: { providers: [{ provide: 'db', useFactory }] },
    databaseSchema: DatabaseSchema.sql('s.sql'),
    databaseUrlVariable: 'DATABASE_URL',
  });
  const { sql } = t.get<any>('db');

  expect([...(await sql`INSERT INTO note VALUES (${7}) RETURNING n`.finally(() => sql.end()))]).toEqual([
    { n: 7 },
  ]);
  expect(t.queries.filter('note').map((query) => query.sql)).toEqual(
    major < 4 ? [] : ['INSERT INTO note VALUES ($1) RETURNING n'],
  );
});
