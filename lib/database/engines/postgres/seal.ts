import { APP_RELATIONS } from '../../sql/postgres-quote.js';

/** The catalogs of one database that every account may read. A temporary table has rows in few of them. */
const CATALOGS =
  `aggregate am amop amproc cast collation conversion default_acl description enum event_trigger extension
  foreign_data_wrapper foreign_server foreign_table inherits language largeobject_metadata opclass operator opfamily
  partitioned_table policy proc publication publication_rel range rewrite seclabel statistic_ext transform trigger
  ts_config ts_config_map ts_dict ts_parser ts_template`.split(/\s+/);

const LASTING = `(SELECT oid FROM pg_namespace WHERE nspname !~ '^pg_(toast_)?temp')`;
const OF_LASTING = `IN (SELECT oid FROM pg_class WHERE relpersistence <> 't')`;
const THIS_DATABASE = `(SELECT oid FROM pg_database WHERE datname = current_database())`;

/** The rows that define something, as `FROM` clauses. Each version of a row has its own `xmin`. */
const DEFINITIONS = [
  ...CATALOGS.map((name) => `pg_${name} WHERE true`),
  `pg_namespace WHERE oid IN ${LASTING}`,
  `pg_type WHERE typnamespace IN ${LASTING}`,
  `pg_constraint WHERE connamespace IN ${LASTING}`,
  `pg_attribute WHERE attrelid >= 16384 AND attrelid ${OF_LASTING}`,
  `pg_attrdef WHERE adrelid ${OF_LASTING}`,
  `pg_db_role_setting WHERE setdatabase = ${THIS_DATABASE}`,
];

/** TRUNCATE, a refresh and a restart of a sequence write a new version of these rows, with the same meaning. */
const RELATIONS = `SELECT concat_ws(' ', c.oid, relname, relnamespace, relowner, relacl, reloptions, relpersistence, relreplident,
    relrowsecurity, relforcerowsecurity, relispopulated, (SELECT s::text FROM pg_sequence s WHERE seqrelid = c.oid),
    (SELECT string_agg(concat(indisclustered, indisreplident), '') FROM pg_index WHERE indexrelid = c.oid))
  FROM ${APP_RELATIONS}`;

/** Its `value` changes with any definition, right or setting in the database, even one that was changed back. */
export const SEAL_SQL = `SELECT md5(string_agg(part, ',' ORDER BY part)) AS value FROM (
  ${DEFINITIONS.map((rows, at) => `SELECT concat_ws(' ', ${at}, count(*), sum(xmin::text::bigint)) FROM ${rows}`).join('\nUNION ALL ')}
  UNION ALL SELECT concat(datacl, datdba, shobj_description(oid, 'pg_database')) FROM pg_database WHERE oid = ${THIS_DATABASE}
  UNION ALL ${RELATIONS}) parts (part)`;

/** Its `value` says whether anything was defined or refreshed in the database after it was copied. */
export const DEPARTED_SQL = `WITH born AS (SELECT age(xmin) AS since FROM pg_database WHERE oid = ${THIS_DATABASE})
  SELECT ${[...DEFINITIONS, `pg_class WHERE relpersistence <> 't' AND relkind <> 't'`]
    .map((rows) => `EXISTS (SELECT FROM ${rows} AND age(xmin) < since)`)
    .join('\nOR ')} AS value FROM born`;
