import { DatabaseSchema, DatabaseStrategy } from 'nest-testbed';
import pg from 'pg';
import { describe, expect, it, vi } from 'vitest';
import { databaseApp, migration } from '../support/engines.js';
import { projectOf } from '../support/project.js';
import { outcomes, runFiles } from '../support/runs.js';
import { clientAt, poolAt, type PlainClient } from '../support/sql.js';
import { asTest, inTest, started } from '../support/testbeds.js';

const withPool = (
  sql: string,
  strategy: 'reset' | 'transaction' = 'reset',
  useFactory: () => unknown = () => poolAt('postgres://shop@127.0.0.1:1/app'),
) => ({
  rootModule: { providers: [{ provide: 'db', useFactory }] },
  databaseSchema: DatabaseSchema.sql(projectOf({ 's.sql': sql }).cwd),
  databaseStrategy: DatabaseStrategy[strategy](),
});

describe("the search path of the app's account", () => {
  it.each([
    ['"$user"', ['CREATE SCHEMA app', 'CREATE TABLE note (n int)', 'TABLE app.note']],
    [
      'ALTER ROLE',
      [
        'CREATE SCHEMA sales',
        'CREATE TABLE sales.note (n int)',
        'ALTER ROLE app SET search_path = sales, public',
      ],
    ],
    [
      'CURRENT_USER',
      [
        'CREATE SCHEMA sales',
        'CREATE TABLE sales.note (n int)',
        'ALTER USER CURRENT_USER SET search_path TO sales',
      ],
    ],
  ])('finds a schema through %s', async (_, statements) => {
    const t = await started(databaseApp('postgres', 'reset', { migrations: [migration(...statements)] }));
    for (const _ of [1, 2]) {
      await asTest(t, async () =>
        expect(
          await t.database.query('INSERT INTO note VALUES (1) RETURNING (SELECT count(*)::int FROM note) n'),
        ).toEqual([{ n: 0 }]),
      );
    }
    expect(
      await t.database.query(
        'SELECT * FROM pg_db_role_setting JOIN pg_roles r ON r.oid = setrole WHERE rolname = current_user',
      ),
    ).toEqual([]);
  });

  it.each(['reset', 'transaction'] as const)(
    'is that of a client which connects after the schema is built, under %s',
    async (strategy) => {
      const t = await inTest(withPool('CREATE SCHEMA shop; CREATE TABLE shop.note (n int)', strategy));

      expect(await t.get<PlainClient>('db').run('TABLE note')).toEqual([]);
    },
  );

  it('stays the default where nothing changes it', async () => {
    const t = await inTest(
      databaseApp('postgres', 'reset', { migrations: [migration('CREATE TABLE note (n int)')] }),
    );

    expect(await t.database.query('SHOW search_path')).toEqual([{ search_path: '"$user", public' }]);
  });
});

it.each([
  ['a published table has no key', 'CREATE PUBLICATION everything FOR ALL TABLES'],
  ['a row of the baseline breaks a later check', 'ALTER TABLE note ADD CHECK (n > 1) NOT VALID'],
])('resets by a new copy where %s', async (_, rule) => {
  const seed = function (this: any) {
    return this.get('db').run('INSERT INTO note VALUES (2)');
  };
  const t = await started({
    ...withPool(`CREATE TABLE note (n int); INSERT INTO note VALUES (1); ${rule}`),
    seed,
  });
  const { run } = t.get<PlainClient>('db');
  for (const _ of [1, 2, 3]) {
    await asTest(t, async () => {
      await run('INSERT INTO note VALUES (3)');
      expect(await run('SELECT n FROM note ORDER BY n')).toEqual([{ n: 1 }, { n: 2 }, { n: 3 }]);
    });
  }
});

describe('under transaction', () => {
  it("says that a LISTEN from the boot cannot hear a trigger's notification", async () => {
    const written = vi.spyOn(process.stderr, 'write').mockReturnValue(true);
    const sql = `CREATE FUNCTION tell() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN PERFORM pg_notify('c', ''); RETURN NULL; END $$`;
    const listener = async () => {
      const client = await clientAt('postgres://127.0.0.1:1/app');
      return client.run('LISTEN c').then(() => client);
    };
    const t = await inTest(withPool(sql, 'transaction', listener)).finally(() => written.mockReset());

    expect(t.failureReport()).toMatch(/will never hear tell\(\)[^]*DatabaseStrategy.reset\(\)/);
    written.mockRestore();
  });

  it('refuses DISCARD ALL by name', async () => {
    const t = await started(
      withPool('SELECT 1', 'transaction', () => new pg.Pool({ host: '127.0.0.1', port: 1 })),
    );
    const discard = () =>
      expect(t.get<pg.Pool>('db').query('DISCARD ALL')).rejects.toThrow(/slonik[^]*DatabaseStrategy.reset/);

    await expect(asTest(t, discard)).rejects.toThrow('DISCARD ALL');
  });
});

describe('TZ', () => {
  const suite = (check: string) => ({
    '.env.test': 'TZ=Asia/Tokyo\nDATABASE_URL=postgres://127.0.0.1:1/app',
    's.sql': 'SELECT 1',
    'a.test.js': `import assert from 'node:assert'; import pg from 'pg';
      import { DatabaseSchema, IntegrationTestBase } from 'nest-testbed';
      useTestbed(class extends IntegrationTestBase { rootModule = {}; databaseSchema = DatabaseSchema.sql('s.sql'); });
      it('#zone', async () => {
        const pool = new pg.Pool({ connectionString: process.env.DATABASE_URL });
        const { rows } = await pool.query('SELECT extract(timezone_hour FROM now())::int AS hours').finally(() => pool.end());
        assert.equal([-new Date().getTimezoneOffset() / 60, rows[0].hours].join(), '${check}');
      });`,
  });

  it('takes effect in Node and in the database under Jest', async () => {
    const { output } = await runFiles('jest', suite('9,9'));

    expect(outcomes(output), output).toEqual({ failed: [], passed: ['#zone'] });
  });

  it("warns in a thread, where the database keeps Node's zone", async () => {
    const config = `export default { test: { globals: true, pool: 'threads' } }`;
    const { output } = await runFiles('vitest', {
      ...suite(
        Array(2)
          .fill(-new Date().getTimezoneOffset() / 60)
          .join(),
      ),
      'vitest.config.js': config,
    });

    expect(outcomes(output), output).toEqual({ failed: [], passed: ['#zone'] });
    expect(output).toContain('TZ=Asia/Tokyo has no effect in a worker thread');
  });
});
