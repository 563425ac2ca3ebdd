import type mysql2 from 'mysql2';
import { TestbedError } from '../../../core/errors.js';
import { mysqlPool } from '../../../internals/typeorm-pools.js';
import type { Location } from '../../../servers/location.js';
import type { Control, ServerEngine } from '../server/server-engine.js';
import { mysqlAdmin } from './admin.js';
import { mysqlDialect } from './dialect.js';
import { mysqlLeftovers, MysqlResetter } from './resetter.js';

/** `mysql2` takes from a URL what the other options leave open. */
function queryOptions(location: Location, database: string): object {
  return location.hasOptions ? { uri: location.urlOf(database) } : {};
}

// Rows are copied as they are, without locking their source; MySQL 8 would answer from cached id counters.
const SESSION = `SET foreign_key_checks = 0, wait_timeout = 86400, lock_wait_timeout = 3, innodb_lock_wait_timeout = 3,
  group_concat_max_len = 1000000 /*!80003 , information_schema_stats_expiry = 0 */;
  SET SESSION TRANSACTION ISOLATION LEVEL READ COMMITTED`;

async function connect(library: unknown, location: Location, database?: string): Promise<Control> {
  const { host, port, username: user, password } = location;
  const settings = { host, port, user, password, database, connectTimeout: 5000, multipleStatements: true };
  const connection = (library as typeof mysql2).createConnection({
    ...settings,
    supportBigNumbers: true,
    bigNumberStrings: true,
    ...queryOptions(location, database ?? ''),
  });
  let broken = false;
  connection.on('error', () => (broken = true));
  const control: Control = {
    run: (sql, parameters) =>
      new Promise((resolve, reject) => {
        connection.query(sql, parameters as never, (error, result, fields) => {
          broken ||= !!error?.fatal;
          if (error) return reject(error);
          // Several statements give a list of field lists, with a gap for each that has no rows.
          const several = Array.isArray(fields) && (fields[0] === undefined || Array.isArray(fields[0]));
          resolve(
            ((several ? result : [result]) as unknown[]).map((rows) => (Array.isArray(rows) ? rows : [])),
          );
        });
      }),
    get broken() {
      return broken;
    },
    close: () =>
      new Promise((resolve) => (broken ? resolve(connection.destroy()) : connection.end(() => resolve()))),
  };
  await control.run(SESSION).catch((error: unknown) => {
    connection.destroy();
    throw error;
  });
  return control;
}

export const mysql: ServerEngine = {
  family: 'mysql',
  label: 'MySQL or MariaDB',
  syntax: 'mysql',
  addressKeys: ['uri', 'host', 'port', 'socketPath', 'user', 'password', 'database', 'ssl', 'stream'],
  connect,
  extraFor: queryOptions,
  check({ entityMetadatas }) {
    const entity = entityMetadatas.find(({ database }) => database);
    if (!entity) return;
    throw new TestbedError(
      `cannot isolate ${entity.name}: it names its own database, "${entity.database}", which is not ours to write to.\n` +
        `Give that database a data source of its own, or use DatabaseServer.inPlace().`,
    );
  },
  admin: mysqlAdmin,
  pool: mysqlPool,
  dialect: () => mysqlDialect,
  leftovers: mysqlLeftovers,
  resetter: (workplace, options) => new MysqlResetter(workplace, options),
  tablesSql: `SELECT table_schema AS \`schema\`, table_name AS name FROM information_schema.tables
    WHERE table_schema = DATABASE() AND table_type <> 'VIEW'`,
};
