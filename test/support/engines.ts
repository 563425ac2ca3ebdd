import { Logger } from '@nestjs/common';
import { TypeOrmModule } from '@nestjs/typeorm';
import { DatabaseStrategy, type IntegrationTestBase } from 'nest-testbed';
import { DataSource } from 'typeorm';
import { onTestFinished } from 'vitest';
import { hasMariaDb } from './machine.js';
import type { Settings } from './testbeds.js';

// @nestjs/typeorm warns when one file declares several apps, as these tests do.
Logger.overrideLogger(['error']);

export type EngineName = 'postgres' | 'mariadb' | 'sqljs' | 'better-sqlite3';
export type StrategyName = 'default' | 'transaction' | 'reset' | 'perTest';

/** In the project `mysql`, MySQL itself is first on the PATH, and stands where the others have MariaDB. */
const isMySql = !!process.env.ON_MYSQL;
export const SERVER_ENGINES: EngineName[] = isMySql
  ? ['mariadb']
  : hasMariaDb
    ? ['postgres', 'mariadb']
    : ['postgres'];
export const ENGINES: EngineName[] = isMySql
  ? SERVER_ENGINES
  : [...SERVER_ENGINES, 'sqljs', 'better-sqlite3'];
export const ISOLATING: StrategyName[] = ['transaction', 'reset', 'perTest'];

/** The options of an app. Nothing listens on that port, and the file must never appear. */
export function appOptions(type: EngineName, more: object = {}): any {
  if (type === 'sqljs') return { type, ...more };
  if (type === 'better-sqlite3') return { type, database: 'never-created/app.sqlite', ...more };
  return {
    type: isMySql ? 'mysql' : type,
    host: '127.0.0.1',
    port: 1,
    username: 'app',
    password: 'secret',
    database: 'app',
    ...more,
  };
}

export function databaseApp(
  type: EngineName,
  strategy: StrategyName | DatabaseStrategy,
  options: object,
): Settings {
  return {
    rootModule: { imports: [TypeOrmModule.forRoot(appOptions(type, options))] },
    databaseStrategy: typeof strategy === 'string' ? DatabaseStrategy[strategy]() : strategy,
  };
}

/** A migration that runs these statements. */
export function migration(...statements: string[]) {
  return class Setup1700000000000 {
    statements = statements;
    async up(runner: { query(sql: string): Promise<unknown> }) {
      for (const sql of this.statements) await runner.query(sql);
    }
    async down() {}
  };
}

/** A connection to the test database that the testbed knows nothing of. */
export async function otherConnection(t: IntegrationTestBase) {
  const other = await new DataSource({
    ...t.database.options,
    entities: [],
    migrations: [],
    subscribers: [],
  }).initialize();
  onTestFinished(() => other.destroy().catch(() => {}));
  return other;
}

/** The URL of the server that a testbed uses. */
export function serverUrl(t: IntegrationTestBase) {
  const { type, username, password, host, port } = t.database.options as any;
  return `${type}://${username}:${password}@${host}:${port}/${type === 'postgres' ? 'postgres' : ''}`;
}

export async function databaseNames(source: DataSource): Promise<string[]> {
  const sql = source.options.type === 'postgres' ? 'SELECT datname FROM pg_database' : 'SHOW DATABASES';
  return (await source.query(sql)).map((row: object) => Object.values(row)[0]);
}
