// The offset is a sequence's value, as that is seen at once by every connection and outlives a rollback.
import type { Row, SqlDatabase } from '../../tables/sql-database.js';
import { CLOCK_SCHEMA, POSTGRES_WORDS, withPostgresCalls } from './time-words.js';

const SHIFT = `${CLOCK_SCHEMA}.shift()`;
const REAL = {
  now: 'STABLE',
  transaction_timestamp: 'STABLE',
  statement_timestamp: 'STABLE',
  clock_timestamp: 'VOLATILE',
};

/** The planner puts the body of a replaced function in the place of each call, also in stored defaults and views. */
const INSTALL = [
  `CREATE SCHEMA ${CLOCK_SCHEMA}`,
  `CREATE SEQUENCE ${CLOCK_SCHEMA}.offset_ms MINVALUE -9007199254740991 START 0`,
  `GRANT USAGE ON SCHEMA ${CLOCK_SCHEMA} TO PUBLIC`,
  `CREATE FUNCTION ${SHIFT} RETURNS interval LANGUAGE plpgsql STABLE SECURITY DEFINER
    AS 'BEGIN RETURN (SELECT last_value FROM ${CLOCK_SCHEMA}.offset_ms) * interval ''1 millisecond''; END'`,
  `CREATE FUNCTION ${CLOCK_SCHEMA}.move(bigint) RETURNS bigint LANGUAGE sql SECURITY DEFINER AS 'SELECT setval(''${CLOCK_SCHEMA}.offset_ms'', $1)'`,
  ...Object.entries(REAL).flatMap(([name, kind]) => [
    `CREATE FUNCTION ${CLOCK_SCHEMA}.real_${name}() RETURNS timestamptz LANGUAGE internal ${kind} AS '${name.replace('transaction_timestamp', 'now')}'`,
    `CREATE OR REPLACE FUNCTION pg_catalog.${name}() RETURNS timestamptz LANGUAGE sql ${kind} AS 'SELECT ${CLOCK_SCHEMA}.real_${name}() + ${SHIFT}'`,
  ]),
  ...Object.entries(POSTGRES_WORDS).map(
    ([word, type]) =>
      `CREATE FUNCTION ${CLOCK_SCHEMA}."${word}"() RETURNS ${type} LANGUAGE sql STABLE AS 'SELECT now()::${type}'`,
  ),
  ...['timestamp', 'timestamptz'].map(
    (type) =>
      `CREATE OR REPLACE FUNCTION pg_catalog.age(${type}) RETURNS interval LANGUAGE sql STABLE AS 'SELECT age(now()::date::${type}, $1)'`,
  ),
];

const OWN = `nspname !~ '^(pg_|nest_testbed)' AND nspname <> 'information_schema'`;
const notOfExtension = (id: string): string =>
  `NOT EXISTS (SELECT FROM pg_depend WHERE objid = ${id} AND deptype = 'e')`;

/** Each definition that may have one of the words, as the statement that makes it again: `head`, `body` and `tail`. */
const DEFINITIONS = `
  SELECT format('ALTER TABLE ONLY %s ALTER %I SET DEFAULT ', adrelid::regclass, attname) AS head, pg_get_expr(adbin, adrelid) AS body, '' AS tail
    FROM pg_attrdef JOIN pg_attribute ON attrelid = adrelid AND attnum = adnum JOIN pg_class c ON c.oid = adrelid
    JOIN pg_namespace n ON n.oid = relnamespace WHERE ${OWN} AND attgenerated = ''
  UNION ALL SELECT format('ALTER DOMAIN %s SET DEFAULT ', t.oid::regtype), typdefault, ''
    FROM pg_type t JOIN pg_namespace n ON n.oid = typnamespace WHERE ${OWN} AND typtype = 'd' AND typdefault IS NOT NULL
  UNION ALL SELECT format('CREATE OR REPLACE VIEW %s %s AS ', c.oid::regclass, 'WITH (' || array_to_string(reloptions, ',') || ')'), pg_get_viewdef(c.oid), ''
    FROM pg_class c JOIN pg_namespace n ON n.oid = relnamespace WHERE ${OWN} AND relkind = 'v' AND ${notOfExtension('c.oid')}
  UNION ALL SELECT format('ALTER POLICY %I ON %s USING (', polname, polrelid::regclass), pg_get_expr(polqual, polrelid), ')'
    FROM pg_policy WHERE polqual IS NOT NULL
  UNION ALL SELECT format('ALTER TABLE %s DROP CONSTRAINT %2$I, ADD CONSTRAINT %2$I ', conrelid::regclass, conname), pg_get_constraintdef(k.oid), ''
    FROM pg_constraint k JOIN pg_namespace n ON n.oid = connamespace WHERE ${OWN} AND contype = 'c' AND conrelid <> 0 AND coninhcount = 0
  UNION ALL SELECT left(whole, -length(body) - length(tail)), body, tail FROM (
    SELECT whole, prosrc AS body, substring(whole FROM '\\$\\w*\\$\\s*$') AS tail
    FROM pg_proc p JOIN pg_namespace n ON n.oid = pronamespace JOIN pg_language l ON l.oid = prolang,
      LATERAL (SELECT CASE WHEN prokind IN ('f', 'p') THEN pg_get_functiondef(p.oid) END AS whole) d
    WHERE ${OWN} AND lanname IN ('sql', 'plpgsql') AND prosrc <> '' AND ${notOfExtension('p.oid')}) f`;

/** Makes a database follow the clock. Gives the reason where it cannot. */
export async function installInPostgres({ query }: SqlDatabase): Promise<string | undefined> {
  const [{ isSuperuser }] = (await query(
    `SELECT current_setting('is_superuser') = 'on' AS "isSuperuser"`,
  )) as [Row];
  if (!isSuperuser) return 'its account is no superuser, and so cannot replace now()';
  const changed = (await query(DEFINITIONS)).flatMap(({ head, body, tail }) => {
    const following = withPostgresCalls(String(body));
    return following === body ? [] : `${String(head)}${following}${String(tail)}`;
  });
  await query(INSTALL.join(';\n'));
  for (const sql of changed) await query(sql);
  return undefined;
}

export async function movePostgres({ query }: SqlDatabase, offsetMs: number): Promise<void> {
  await query(`SELECT ${CLOCK_SCHEMA}.move($1)`, [offsetMs]);
}
