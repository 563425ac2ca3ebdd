import type { ServerEngine } from '../server/server-engine.js';
import { mysqlAdmin } from './admin.js';
import { identifier, MARK } from './definitions.js';
import { mysqlDialect } from './dialect.js';
import { mysqlLeftovers } from './leftovers.js';
import { MysqlResetter } from './resetter.js';

// Rows are copied as they are, without locking their source; MySQL 8 would answer from cached id counters.
const SESSION = `SET foreign_key_checks = 0, wait_timeout = 86400, lock_wait_timeout = 3, innodb_lock_wait_timeout = 3,
  time_zone = '+00:00', group_concat_max_len = 1000000 /*!80003 , information_schema_stats_expiry = 0 */;
  SET SESSION TRANSACTION ISOLATION LEVEL READ COMMITTED`;

export const mysql: ServerEngine = {
  family: 'mysql',
  label: 'MySQL or MariaDB',
  system: 'mysql',
  syntax: 'mysql',
  async connect(library, location, database) {
    const control = await library.control(location, database);
    await control.run(SESSION).catch(async (error: unknown) => {
      await control.close();
      throw error;
    });
    return control;
  },
  admin: mysqlAdmin,
  dialect: () => mysqlDialect,
  leftovers: mysqlLeftovers,
  resetter: (workplace, options) => new MysqlResetter(workplace, options),
  // An account belongs to the server, and the template stands for a database that a dump would create.
  repeatable: (statement) =>
    (statement.parts ?? [statement]).some(({ bare }) => /^CREATE\s+(USER|ROLE|DATABASE|SCHEMA)\b/i.test(bare))
      ? statement.sql.replace(
          /\b(CREATE\s+(?:USER|ROLE|DATABASE|SCHEMA))\s+(?!\s|IF\b|\/\*!\d+ IF\b)/gi,
          '$1 IF NOT EXISTS ',
        )
      : statement.sql,
  dropSql: (kind, name) => [`DROP ${kind} ${name}`],
  copiesAlone: false,
  quote: identifier,
  parameter: () => '?',
  rowsOf: (result) => [(result as unknown[])[0]].flat() as Array<Record<string, unknown>>,
  neighboursSql: `SELECT schema_name AS name FROM information_schema.schemata
    WHERE schema_name NOT IN ('information_schema', 'performance_schema', 'mysql', 'sys') AND schema_name NOT LIKE 'testbed%'`,
  storedCodeSql: `SELECT 1 FROM information_schema.triggers WHERE trigger_schema = DATABASE()
    UNION SELECT 1 FROM information_schema.routines WHERE routine_schema = DATABASE() AND routine_name <> '${MARK}'`,
  tablesSql: `SELECT table_schema AS \`schema\`, table_name AS name FROM information_schema.tables
    WHERE table_schema = DATABASE() AND table_type <> 'VIEW'`,
};
