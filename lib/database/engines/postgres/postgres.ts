import type { QueryResult } from 'pg';
import type { ServerEngine } from '../server/server-engine.js';
import { takeOnAccount } from './account.js';
import { postgresAdmin } from './admin.js';
import { postgresDialect } from './dialect.js';
import { APP_RELATIONS, APP_SCHEMA, identifier } from '../../sql/postgres-quote.js';
import { PostgresResetter } from './resetter.js';
import { limitedRole, repeatableRoles } from './roles.js';
import { sequenceLeftovers } from './sequences.js';

export const postgres: ServerEngine = {
  family: 'postgres',
  label: 'PostgreSQL',
  system: 'postgresql',
  syntax: 'standard',
  connect: (library, location, database) => library.control(location, database),
  admin: postgresAdmin,
  dialect: postgresDialect,
  leftovers: sequenceLeftovers,
  resetter: (workplace, options) => new PostgresResetter(workplace, options),
  repeatable: repeatableRoles,
  dropSql: (kind, name) =>
    kind === 'DATABASE'
      ? [`DROP DATABASE ${name} WITH (FORCE)`]
      : [`REASSIGN OWNED BY ${name} TO CURRENT_USER; DROP OWNED BY ${name}`, `DROP ROLE ${name}`],
  limitedRole,
  takeOnAccount,
  notifyingSql: `SELECT proname AS name FROM pg_proc JOIN pg_namespace n ON n.oid = pronamespace
    WHERE ${APP_SCHEMA} AND prosrc ~* '\\m(pg_)?notify\\M' LIMIT 1`,
  copiesAlone: true,
  quote: identifier,
  parameter: (place) => `$${place}`,
  rowsOf: (result) => [result as QueryResult].flat().at(-1)!.rows,
  storedCodeSql: `SELECT 1 FROM pg_proc JOIN pg_namespace n ON n.oid = pronamespace
    WHERE ${APP_SCHEMA} AND prolang NOT IN (SELECT oid FROM pg_language WHERE lanname IN ('c', 'internal')) LIMIT 1`,
  tablesSql: `SELECT n.nspname AS schema, c.relname AS name FROM ${APP_RELATIONS} AND c.relkind IN ('r', 'p')`,
};
