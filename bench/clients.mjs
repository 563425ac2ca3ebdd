// The same test and the same 30 tables, through Prisma or Drizzle.
import { execFileSync } from 'node:child_process';
import { mkdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { Controller, Get, Inject, Param, Post } from '@nestjs/common';
import { decorate } from './workload.mjs';

// Beside the packages that Prisma's client requires.
const folder = join(import.meta.dirname, '../scripts/tools/node_modules/.bench');
const schemaFile = join(folder, 'schema.sql');

/** Writes the schema and Prisma's client. Returns the function that removes them. */
export function prepareClients() {
  const table = (n) =>
    `CREATE TABLE IF NOT EXISTS table_${n} (id serial PRIMARY KEY, name text${n > 0 ? `, parent int REFERENCES table_${n - 1}` : ''});`;
  mkdirSync(folder, { recursive: true });
  writeFileSync(schemaFile, Array.from({ length: 30 }, (_, n) => table(n)).join('\n'));
  const model = (n, more) =>
    `model table_${n} {\n id Int @id @default(autoincrement())\n name String\n ${more}\n}`;
  const settings =
    'generator client {\n provider = "prisma-client-js"\n output = "client"\n}\ndatasource db {\n provider = "postgresql"\n}';
  writeFileSync(join(folder, 'schema.prisma'), [settings, model(0, ''), model(1, 'parent Int?')].join('\n'));
  const env = { ...process.env, PRISMA_SCHEMA_ENGINE_BINARY: process.execPath, CHECKPOINT_DISABLE: '1' };
  execFileSync(
    process.execPath,
    ['node_modules/prisma/build/index.js', 'generate', '--schema', join(folder, 'schema.prisma')],
    { env, stdio: 'pipe' },
  );
  return () => rmSync(folder, { recursive: true });
}

const STORES = {
  async prisma(connection) {
    const { PrismaPg } = await import('@prisma/adapter-pg');
    const { PrismaClient } = await import(pathToFileURL(join(folder, 'client/index.js')));
    const db = new PrismaClient({ adapter: new PrismaPg(connection) });
    return {
      create: () =>
        db.$transaction(async (tx) => {
          const parent = await tx.table_0.create({ data: { name: 'parent' } });
          return tx.table_1.create({ data: { name: 'child', parent: parent.id } });
        }),
      find: (id) => db.table_1.findUnique({ where: { id }, select: { id: true, name: true } }),
      onApplicationShutdown: () => db.$disconnect(),
    };
  },
  async drizzle(connection) {
    const { eq } = await import('drizzle-orm');
    const { drizzle } = await import('drizzle-orm/node-postgres');
    const { integer, pgTable, serial, text } = await import('drizzle-orm/pg-core');
    const parents = pgTable('table_0', { id: serial(), name: text() });
    const children = pgTable('table_1', { id: serial(), name: text(), parent: integer() });
    const db = drizzle({ connection });
    return {
      create: () =>
        db.transaction(async (tx) => {
          const [parent] = await tx.insert(parents).values({ name: 'parent' }).returning();
          return (await tx.insert(children).values({ name: 'child', parent: parent.id }).returning())[0];
        }),
      find: async (id) =>
        (
          await db.select({ id: children.id, name: children.name }).from(children).where(eq(children.id, id))
        )[0],
      onApplicationShutdown: () => db.$client.end(),
    };
  },
};

/** With `options`, on that database, whose tables it makes. Without, it is configured with one that is not there. */
export async function clientModule(client, options) {
  const connection = options ? { ...options, user: options.username } : { port: 1, database: 'app' };
  if (options) {
    const pool = new (await import('pg')).Pool(connection);
    await pool.query(readFileSync(schemaFile, 'utf8')).finally(() => pool.end());
  }
  class Routes {
    constructor(store) {
      this.store = store;
    }

    create() {
      return this.store.create();
    }

    find(id) {
      return this.store.find(Number(id));
    }
  }
  Inject('store')(Routes, undefined, 0);
  Param('id')(Routes.prototype, 'find', 0);
  decorate(Routes, 'create', Post());
  decorate(Routes, 'find', Get(':id'));
  Controller('things-1')(Routes);
  const providers = [{ provide: 'store', useFactory: () => STORES[client](connection) }];
  return { schemaFile, metadata: { controllers: [Routes], providers } };
}
