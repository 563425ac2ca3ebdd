import type pg from 'pg';
import { pgPool } from '../../../internals/typeorm-pools.js';
import type { Location } from '../../../servers/location.js';
import type { Control, ServerEngine } from '../server/server-engine.js';
import { postgresAdmin } from './admin.js';
import { postgresDialect } from './dialect.js';
import { APP_RELATIONS } from './quote.js';
import { PostgresResetter } from './resetter.js';
import { sequenceLeftovers } from './sequences.js';

/** `pg` reads `sslmode` and its kin from a URL only. */
function queryOptions(location: Location, database: string): object {
  return location.hasOptions ? { connectionString: location.urlOf(database) } : { ssl: false };
}

async function connect(
  library: unknown,
  location: Location,
  database = location.database || 'postgres',
): Promise<Control> {
  const { host, port, username: user, password } = location;
  const settings = { host, port, user, password, database, connectionTimeoutMillis: 5000 };
  const client = new (library as typeof pg).Client({ ...settings, ...queryOptions(location, database) });
  let broken = false;
  client.on('error', () => (broken = true));
  await client.connect();
  return {
    run: async (sql, parameters) => [await client.query(sql, parameters)].flat().map((result) => result.rows),
    get broken() {
      return broken;
    },
    close: () => client.end(),
  };
}

export const postgres: ServerEngine = {
  family: 'postgres',
  label: 'PostgreSQL',
  syntax: 'standard',
  addressKeys: ['connectionString', 'host', 'port', 'user', 'password', 'database', 'ssl', 'stream'],
  connect,
  extraFor(location, database, appUrl) {
    // Such as `-c search_path=…`, which is about the app and not about its server.
    const options = appUrl && URL.canParse(appUrl) && new URL(appUrl).searchParams.get('options');
    return { ...(options && { options }), ...queryOptions(location, database) };
  },
  admin: postgresAdmin,
  pool: pgPool,
  dialect: postgresDialect,
  leftovers: sequenceLeftovers,
  resetter: (workplace, options) => new PostgresResetter(workplace, options),
  tablesSql: `SELECT n.nspname AS schema, c.relname AS name FROM ${APP_RELATIONS} AND c.relkind IN ('r', 'p')`,
};
