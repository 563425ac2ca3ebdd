import type { Family } from '../drivers/driver.js';
import { mysql } from './mysql/mysql.js';
import { postgres } from './postgres/postgres.js';
import type { ServerEngine } from './server/server-engine.js';

export const SERVER_ENGINES: Record<Family, ServerEngine> = { postgres, mysql };
