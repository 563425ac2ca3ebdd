import { execFileSync } from 'node:child_process';
import { hasNats, hasRabbitMq } from './brokers.js';
import { findMySql, hasMariaDb, hasMongo, hasPgBouncer, hasPgVector, hasRedis } from './machine.js';

export default function setup() {
  // Generating a client needs no engine, and this keeps Prisma from downloading one.
  const env = { ...process.env, PRISMA_SCHEMA_ENGINE_BINARY: process.execPath, CHECKPOINT_DISABLE: '1' };
  const args = [
    'node_modules/prisma/build/index.js',
    'generate',
    '--schema',
    'test/database/fixtures/prisma/schema.prisma',
  ];
  execFileSync(process.execPath, args, { env, stdio: 'pipe' });

  const missing = Object.entries({
    'mariadb-server': hasMariaDb,
    'redis-server': hasRedis,
    pgbouncer: hasPgBouncer,
    'mysql-server': findMySql(),
    mongodb: hasMongo,
    pgvector: hasPgVector,
    'rabbitmq-server': hasRabbitMq,
    'nats-server': hasNats,
  })
    .flatMap(([name, found]) => (found ? [] : name))
    .join(', ');
  if (!missing) return;
  if (process.env.CI) throw new Error(`CI must run every test: install ${missing}.`);
  console.warn(`The tests that need these are left out: ${missing}.`);
}
