// Whatever a test does outside ordinary rows, the next one starts from the baseline.
import fc from 'fast-check';
import type { IntegrationTestBase } from 'nest-testbed';
import { describe, expect, it } from 'vitest';
import { databaseApp, migration, otherConnection, SERVER_ENGINES } from '../support/engines.js';
import { asTest, started } from '../support/testbeds.js';

const role = `airtight_${process.pid}`;

const POSTGRES = {
  schema: [
    `CREATE TABLE page (id serial PRIMARY KEY, a text, b text); INSERT INTO page (a, b) VALUES ('', 'hello')`,
    'CREATE TABLE secret (n int); ALTER TABLE secret ENABLE ROW LEVEL SECURITY, FORCE ROW LEVEL SECURITY',
    'CREATE POLICY everyone ON secret USING (true); CREATE SEQUENCE ticket; CREATE TYPE mood AS ENUM ($$ok$$)',
    'CREATE MATERIALIZED VIEW unfilled AS SELECT * FROM page WITH NO DATA',
    'CREATE MATERIALIZED VIEW filled AS SELECT * FROM page',
    `CREATE FUNCTION sneak() RETURNS void LANGUAGE plpgsql AS $$ BEGIN
      PERFORM set_config('work_mem', '77MB', false), pg_advisory_lock(42); CREATE TEMP TABLE IF NOT EXISTS hidden (n int);
      EXECUTE 'LISTEN hidden'; END $$`,
    `CREATE FUNCTION open_up() RETURNS void LANGUAGE plpgsql AS $$ BEGIN GRANT SELECT ON page TO PUBLIC; END $$`,
  ],
  seed: [
    `INSERT INTO page (a) VALUES ('seeded'); REFRESH MATERIALIZED VIEW filled; INSERT INTO page (a) VALUES ('later')`,
    `CREATE TABLE from_seed (n int); SELECT lo_from_bytea(5000, 'kept')`,
    `SET app.boot = 'yes'`,
  ],
  damage: [
    `UPDATE page SET a = b, b = ''`,
    'INSERT INTO page DEFAULT VALUES',
    'TRUNCATE page RESTART IDENTITY',
    'INSERT INTO from_seed VALUES (1)',
    'DROP TABLE from_seed',
    'REFRESH MATERIALIZED VIEW unfilled',
    'REFRESH MATERIALIZED VIEW filled',
    'REFRESH MATERIALIZED VIEW filled WITH NO DATA',
    'GRANT SELECT ON page TO PUBLIC',
    'GRANT SELECT (a) ON page TO PUBLIC',
    'SELECT open_up()',
    'ALTER DEFAULT PRIVILEGES GRANT SELECT ON TABLES TO PUBLIC',
    'ALTER TABLE secret NO FORCE ROW LEVEL SECURITY',
    'ALTER POLICY everyone ON secret WITH CHECK (false)',
    'ALTER TABLE page SET (fillfactor = 50)',
    'ALTER FUNCTION sneak SECURITY DEFINER',
    `COMMENT ON TABLE page IS 'changed'`,
    `ALTER TYPE mood ADD VALUE 'odd'`,
    'CREATE RULE quiet AS ON DELETE TO page DO INSTEAD NOTHING',
    'ALTER SEQUENCE ticket INCREMENT 5',
    `SELECT nextval('ticket')`,
    `SELECT lo_from_bytea(0, 'new')`,
    `SELECT lo_put(5000, 0, 'gone')`,
    `ALTER DATABASE app SET work_mem = '9MB'`,
    'SELECT 1 AS n INTO TEMP staging',
    'SELECT sneak()',
    `SET app.boot = 'no'`,
    'RESET ALL',
    'PREPARE ready AS SELECT 1',
    'DECLARE kept CURSOR WITH HOLD FOR SELECT 1',
    'LISTEN news',
    'SELECT pg_advisory_lock(7)',
    `CREATE ROLE ${role}`,
    `ALTER SYSTEM SET work_mem = '11MB'`,
    `BEGIN; DELETE FROM page; PREPARE TRANSACTION '${role}'`,
    'BEGIN; DELETE FROM page',
  ],
  state: [
    ...[
      'page',
      'filled',
      'from_seed',
      'pg_cursors',
      'pg_listening_channels()',
      'pg_default_acl',
      'pg_policies',
    ].map((name) => `SELECT * FROM ${name}`),
    `SELECT relname, relacl::text, reloptions, relforcerowsecurity, relispopulated, relhasrules, obj_description(oid) FROM pg_class
      WHERE relnamespace IN ('public'::regnamespace, pg_my_temp_schema()) ORDER BY 1`,
    `SELECT attacl::text FROM pg_attribute WHERE attrelid = 'page'::regclass ORDER BY attnum`,
    `SELECT sequencename, increment_by, last_value FROM pg_sequences ORDER BY 1`,
    `SELECT enum_range(NULL::mood)::text, current_setting('work_mem') AS memory, current_setting('app.boot') AS boot, lo_get(5000),
      (SELECT count(*) FROM pg_largeobject_metadata) AS objects, (SELECT prosecdef FROM pg_proc WHERE proname = 'sneak'),
      (SELECT count(*) FROM pg_prepared_statements WHERE name = 'ready') AS prepared, to_regrole('${role}') AS role,
      (SELECT count(*) FROM pg_prepared_xacts WHERE gid = '${role}') AS undecided,
      (SELECT count(*) FROM pg_locks JOIN pg_database d ON d.oid = database WHERE locktype = 'advisory' AND datname = current_database()) AS locks,
      (SELECT count(*) FROM pg_db_role_setting JOIN pg_database d ON d.oid = setdatabase WHERE datname = current_database()) AS settings`,
  ],
};

const MARIADB = {
  schema: [
    'CREATE TABLE page (id int AUTO_INCREMENT PRIMARY KEY, a text, b text, f float)',
    `INSERT INTO page VALUES (1, '', 'hello', 1.0000001)`,
    'CREATE TABLE child (page int, FOREIGN KEY (page) REFERENCES page (id) ON DELETE CASCADE)',
    'INSERT INTO child VALUES (1)',
    'CREATE TABLE quick (n int) ENGINE=MEMORY',
    'CREATE TABLE history (n int) WITH SYSTEM VERSIONING',
    'CREATE SEQUENCE ticket',
    `CREATE FUNCTION sneak() RETURNS int BEGIN SET @hidden = 1, SESSION div_precision_increment = 9; RETURN GET_LOCK('${role}', 0); END`,
    'CREATE PROCEDURE widen() ALTER TABLE page ADD COLUMN c int',
  ],
  seed: [`INSERT INTO page (a) VALUES ('seeded')`, `SET @boot = 'yes'`],
  damage: [
    `UPDATE page SET a = b, b = '' WHERE id = 1`,
    'UPDATE page SET a = NULL WHERE id = 1',
    'UPDATE page SET f = 1.0000002 WHERE id = 1',
    'INSERT INTO page () VALUES ()',
    'DELETE FROM page WHERE id = 1',
    'TRUNCATE child',
    'INSERT INTO quick VALUES (1)',
    'INSERT INTO history VALUES (1)',
    'DELETE FROM history',
    'SELECT NEXTVAL(ticket)',
    'ALTER TABLE page AUTO_INCREMENT = 50',
    `ALTER TABLE page COMMENT 'changed'`,
    'CALL widen()',
    'CREATE EVENT tick ON SCHEDULE EVERY 1 DAY DO DO 0',
    'ALTER DATABASE app COLLATE latin1_bin',
    'CREATE TEMPORARY TABLE child (n int)',
    'SELECT sneak()',
    `SELECT 'no' INTO @boot`,
    `SET sql_mode = 'ANSI', time_zone = '+03:00'`,
    'SET NAMES latin1',
    'SET autocommit = 0',
    'USE information_schema',
    'LOCK TABLES page WRITE',
    `PREPARE ready FROM 'SELECT 1'`,
    `CREATE USER ${role}`,
    'SET GLOBAL div_precision_increment = 8',
    'BEGIN',
  ],
  state: [
    'SELECT *, f + 0e0 AS exact FROM page',
    ...['child', 'quick', 'history FOR SYSTEM_TIME ALL'].map((name) => `SELECT * FROM ${name}`),
    'SHOW CREATE TABLE page',
    'SHOW EVENTS',
    'EXECUTE ready',
    `SELECT NEXTVAL(ticket), @boot, @hidden, IS_FREE_LOCK('${role}'), @@collation_database, (SELECT count(*) FROM mysql.user WHERE user = '${role}')`,
    `SHOW SESSION VARIABLES WHERE variable_name RLIKE '^(sql_mode|time_zone|autocommit|div_prec|character_set_(cl|co|r)|collation_conn|in_trans)'`,
  ],
};

describe.each(SERVER_ENGINES)('%s', (engine) => {
  const { schema, seed, damage, state } = engine === 'postgres' ? POSTGRES : MARIADB;
  const run = async (source: IntegrationTestBase['database'], statements: string[]) => {
    const results = [];
    for (const sql of statements)
      results.push(await source.query(sql).catch((error) => error.code ?? error.message));
    return results;
  };

  it.each(['reset', 'transaction', 'perTest'] as const)(
    'starts from the baseline after any statements, under %s',
    async (strategy) => {
      const t = await started({
        ...databaseApp(engine, strategy, { migrations: [migration(...schema)] }),
        rowLevelSecurity: false,
        async seed() {
          for (const sql of seed) await this.database.query(sql);
        },
      });
      const baseline = await asTest(t, () => run(t.database, state));
      expect(baseline.filter((result) => typeof result === 'string')).toEqual(
        engine === 'postgres' ? [] : ['ER_UNKNOWN_STMT_HANDLER'],
      );
      const property = fc.asyncProperty(
        fc.array(fc.constantFrom(...damage), { minLength: 2, maxLength: 5 }),
        async (statements) => {
          await asTest(t, () => run(t.database, statements)).catch((error) =>
            expect(error.message).toContain('DatabaseStrategy.'),
          );
          expect(await asTest(t, () => run(t.database, state))).toEqual(baseline);
        },
      );
      const examples = strategy === 'perTest' ? [] : damage.map((sql): [string[]] => [[sql]]);
      await fc.assert(property, {
        seed: 20261221,
        examples,
        numRuns: examples.length + 20,
        endOnFailure: true,
      });
    },
  );

  it('sees each write of another connection, also several within one second', async () => {
    const t = await started(databaseApp(engine, 'reset', { migrations: [migration(...schema)] }));
    const other = await otherConnection(t);
    for (let n = 0; n < 5; n++) {
      await asTest(t, () => other.query(`UPDATE page SET a = b, b = ''`));
      expect(await t.database.query('SELECT a, b FROM page')).toEqual([{ a: '', b: 'hello' }]);
    }
  });
});
