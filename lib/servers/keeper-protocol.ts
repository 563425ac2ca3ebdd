import { join } from 'node:path';
import { embeddedMongo } from './embedded-mongo.js';
import { embeddedMysql } from './embedded-mysql.js';
import { embeddedPostgres } from './embedded-postgres.js';
import { embeddedRedis } from './embedded-redis.js';
import type { Family, ServerKind } from './server-kind.js';

export const SERVER_KINDS: Record<Family, ServerKind> = {
  postgres: embeddedPostgres,
  mysql: embeddedMysql,
  redis: embeddedRedis,
  mongo: embeddedMongo,
};

/**
 * The lock file of a running keeper, readable by its owner alone. A client connects to `port`, is greeted with
 * the `id` and sends the `secret`. It then gets an `Answer`, and is a user of the server until it disconnects.
 */
export interface KeeperLock {
  pid: number;
  port: number;
  id: string;
  secret: string;
}

export type Answer = { url: string } | { error: string };

export const lockPath = (home: string): string => join(home, 'keeper.json');
