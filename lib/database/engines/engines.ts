import { TestbedError } from '../../core/errors.js';
import type { Engine } from './engine.js';
import { mysql } from './mysql/mysql.js';
import { postgres } from './postgres/postgres.js';
import { onServer } from './server/server-store.js';
import { sqlite } from './sqlite/sqlite.js';

/** By TypeORM's `type`. */
const ENGINES: Record<string, Engine> = {
  postgres: onServer(postgres, 'postgresql'),
  mysql: onServer(mysql, 'mysql'),
  mariadb: onServer(mysql, 'mariadb'),
  sqljs: sqlite,
  'better-sqlite3': sqlite,
  sqlite,
};

export function engineFor(type: string): Engine {
  if (Object.hasOwn(ENGINES, type)) return ENGINES[type]!;
  throw new TestbedError(
    `cannot isolate a "${type}" database. The engines are: ${Object.keys(ENGINES).join(', ')}.\n` +
      `Return options for one of them from configureDatabase(), or swap the module with services.replaceModule().`,
  );
}
