import { randomUUID } from 'node:crypto';
import { describe, expect, it } from 'vitest';
import { databaseApp, ISOLATING, migration, type StrategyName } from '../support/engines.js';
import { asTest, inTest, started } from '../support/testbeds.js';

const SCHEMA = [
  'CREATE EXTENSION IF NOT EXISTS pg_buffercache',
  'CREATE TABLE doc (id serial, tenant text); ALTER TABLE doc ENABLE ROW LEVEL SECURITY',
  `CREATE POLICY own ON doc USING (tenant = current_setting('app.tenant', true))`,
];
const FORCE = 'ALTER TABLE doc FORCE ROW LEVEL SECURITY';

const app = (strategy: StrategyName, more: string[], options = {}) => ({
  ...databaseApp('postgres', strategy, { migrations: [migration(...SCHEMA, ...more)], ...options }),
  async seed(this: any) {
    await this.database.query(`INSERT INTO doc (tenant) VALUES ('a'), ('b')`);
  },
});

const seenBy = (t: any, tenant: string) =>
  t.database.transaction(async (manager: any) => {
    await manager.query(`SELECT set_config('app.tenant', $1, true)`, [tenant]);
    return (await manager.query('SELECT tenant FROM doc ORDER BY id')).map((row: any) => row.tenant);
  });

describe.each(['default', ...ISOLATING] as const)('%s', (strategy) => {
  it('applies the policies in each test, to rows that were seeded for every tenant', async () => {
    const t = await started(app(strategy, [FORCE]));
    for (const _ of [1, 2]) {
      await asTest(t, async () => {
        expect([await seenBy(t, 'a'), await seenBy(t, 'b')]).toEqual([['a'], ['b']]);
        await t.database.query('RESET ROLE');
        await expect(t.database.query(`INSERT INTO doc (tenant) VALUES ('b')`)).rejects.toThrow(
          'row-level security',
        );
      });
    }
  });
});

it('lets the owner past a policy that is not forced, and lets a suite opt out', async () => {
  expect(await seenBy(await inTest(app('reset', [])), 'a')).toEqual(['a', 'b']);
  expect(await seenBy(await inTest({ ...app('reset', [FORCE]), rowLevelSecurity: false }), 'a')).toEqual([
    'a',
    'b',
  ]);
});

it("uses the app's own account where a migration makes it, for every template", async () => {
  const username = `app_${randomUUID().slice(0, 8)}`;
  for (const n of [1, 2]) {
    const account = [
      `CREATE ROLE ${username} LOGIN CONNECTION LIMIT ${n}; GRANT SELECT ON doc TO ${username}`,
    ];
    const t = await inTest(app('reset', account, { username }));
    expect(await seenBy(t, 'a')).toEqual(['a']);
    expect(
      await t.database.query('SELECT rolname, rolconnlimit FROM pg_roles WHERE rolname = current_user'),
    ).toEqual([{ rolname: username, rolconnlimit: n }]);
  }
});

it('leaves the account as it is where there is no policy', async () => {
  const t = await inTest(databaseApp('postgres', 'reset', { migrations: [migration('CREATE TABLE t ()')] }));
  expect(await t.database.query('SELECT current_user')).toEqual([{ current_user: 'postgres' }]);
});
