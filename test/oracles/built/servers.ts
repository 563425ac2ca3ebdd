// The build's own servers. Nothing of the library stands between them and the app.
import { chmodSync, mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import type { UndoStack } from '../../../lib/core/undo-stack.js';
import { embeddedMongo } from '../../../lib/servers/embedded-mongo.js';
import { embeddedMysql } from '../../../lib/servers/embedded-mysql.js';
import { embeddedPostgres, postgresWith } from '../../../lib/servers/embedded-postgres.js';
import { embeddedRedis } from '../../../lib/servers/embedded-redis.js';
import { ServerProcess } from '../../../lib/servers/server-process.js';
import { poolAt } from '../../support/sql.js';

const KINDS = {
  postgres: embeddedPostgres,
  mysql: embeddedMysql,
  redis: embeddedRedis,
  mongo: embeddedMongo,
};

export type ServerName = keyof typeof KINDS;

export const SERVER_NAMES = Object.keys(KINDS) as ServerName[];

export async function runSql(url: URL, statements: string[]): Promise<void> {
  const pool = poolAt(url.href);
  try {
    for (const sql of statements) await pool.run(sql);
  } finally {
    await pool.onApplicationShutdown();
  }
}

async function startReplicaSet(url: URL): Promise<void> {
  const { MongoClient } = await import('mongodb');
  const client = new MongoClient(url.href);
  await client.db('admin').command({ replSetInitiate: {} });
  await client.close();
}

/** Gives the URL of an empty database on a new server. */
export async function startServer(name: ServerName, extensions: string[], undo: UndoStack): Promise<URL> {
  const home = mkdtempSync(join(tmpdir(), `built-${name}-`));
  chmodSync(home, 0o755);
  undo.push(() => rmSync(home, { recursive: true, force: true }));
  const program = name === 'postgres' ? postgresWith(extensions) : KINDS[name].find();
  if (!program) throw new Error(`Found no PostgreSQL that has ${extensions.join(', ')}.`);
  const server = new ServerProcess(KINDS[name], program, home, 60_000);
  undo.push(() => server.stop());
  const url = new URL(await server.start());
  if (name === 'redis') return url;
  await (name === 'mongo' ? startReplicaSet(url) : runSql(url, ['CREATE DATABASE app']));
  url.pathname = 'app';
  return url;
}
