import { randomBytes } from 'node:crypto';
import { mkdtempSync, readFileSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { DatabaseServer, DatabaseStrategy, Lifetime } from 'nest-testbed';
import { DataSource } from 'typeorm';
import { describe, expect, it, onTestFinished } from 'vitest';
import { databaseNames, SERVER_ENGINES, serverUrl } from '../support/engines.js';
import { asTest, started } from '../support/testbeds.js';
import { Item, itemsApp, names, Note } from './fixtures/items.js';

const failureOf = (starting: Promise<unknown>) =>
  starting.then(
    () => 'started',
    (error) => `${error.message}\n${error.stack}`,
  );

describe.each(SERVER_ENGINES)('%s', (engine) => {
  const app = itemsApp(engine, 'transaction');
  const running = () => started(itemsApp(engine, 'default'));

  it('listens on loopback only, behind a password', async () => {
    const t = await running();
    const sql =
      engine === 'postgres'
        ? `SELECT current_setting('listen_addresses') AS host, current_setting('fsync') AS durable`
        : `SELECT @@bind_address AS host, IF(@@innodb_flush_log_at_trx_commit, 'on', 'off') AS durable`;
    expect(await t.database.query(sql)).toEqual([{ host: '127.0.0.1', durable: 'off' }]);
    for (const account of [{ password: 'guess' }, { username: 'root', password: 'x' }]) {
      await expect(new DataSource({ ...t.database.options, ...account } as any).initialize()).rejects.toThrow(
        /password|denied/,
      );
    }
  });

  it('uses the server of TESTBED_DATABASE_URL, unless the class names one', async () => {
    const configureEnvironment = (env: any) =>
      void (env.TESTBED_DATABASE_URL = `${engine}://someone:hunter2@127.0.0.1:1/x`);
    const failure = await failureOf(started({ ...app, configureEnvironment }));
    expect(failure).toContain(`cannot connect to the database server at ${engine}://someone@127.0.0.1:1`);
    expect(failure).not.toContain('hunter2');
    await started({ ...app, configureEnvironment, databaseServer: DatabaseServer.embedded() });
  });

  it('stops the server of from() after dropping its databases', async () => {
    const host = await running();
    let leftAtStop: string[] | undefined;
    const stop = async () => (leftAtStop = await databaseNames(host.database));
    const t = await started({
      ...app,
      databaseServer: DatabaseServer.from(async () => ({ url: serverUrl(host), stop })),
    });
    const name = t.database.options.database;
    expect(await databaseNames(host.database)).toContain(name);
    await t.stop();
    expect(leftAtStop).not.toContain(name);
  });

  it("leaves alone a live run's databases, and others that have a name like ours", async () => {
    const live = await running();
    const lookalikes = [
      `testbed_${randomBytes(6).toString('hex')}_1`,
      `testbed_template_${randomBytes(12).toString('hex')}`,
    ];
    for (const name of lookalikes) await live.database.query(`CREATE DATABASE ${name}`);
    await started(app);
    expect(await databaseNames(live.database)).toEqual(
      expect.arrayContaining([...lookalikes, live.database.options.database]),
    );
    for (const name of lookalikes) await live.database.query(`DROP DATABASE ${name}`);
  });

  it('says when the account may not create databases', async () => {
    const host = await running();
    const user = `weak_${randomBytes(4).toString('hex')}`;
    const account = engine === 'postgres' ? user : `${user}@'127.0.0.1'`;
    await host.database.query(
      `CREATE USER ${account} ${engine === 'postgres' ? 'PASSWORD' : 'IDENTIFIED BY'} 'hunter 2:@é'`,
    );
    onTestFinished(() => host.database.query(`DROP USER ${account}`));
    const url = serverUrl(host).replace(/\/\/.*@/, `//${user}:${encodeURIComponent('hunter 2:@é')}@`);
    const spellings =
      engine === 'postgres'
        ? [url.replace('postgres:', 'postgresql:'), `${url}?sslmode=disable&application_name=x`]
        : [url.replace('mariadb:', 'mysql:'), `${url}?charset=utf8mb4`];
    for (const spelling of [` ${url}\n`, ...spellings]) {
      const failure = await failureOf(started({ ...app, databaseServer: DatabaseServer.at(spelling) }));
      expect(failure).toMatch(/may not create databases[^]*CREATEDB/);
      expect(failure).not.toContain('hunter');
    }
  });

  describe('inPlace', () => {
    async function inPlace(strategy: Parameters<typeof itemsApp>[1]) {
      const owner = await running();
      const own = { ...owner.database.options, dropSchema: true, synchronize: true };
      const seed = function (this: any) {
        return this.database.manager.insert(Item, { name: 'from seed' });
      };
      return {
        owner,
        start: (more = {}) =>
          started({
            ...itemsApp(engine, strategy, own),
            databaseServer: DatabaseServer.inPlace(),
            seed,
            ...more,
          }),
      };
    }

    it('commits nothing under transaction, not even the seed', async () => {
      const { owner, start } = await inPlace('transaction');
      const t = await start();
      for (const _ of [1, 2]) {
        await asTest(t, async () => {
          await t.client.post('/items').send({ name: 'a' }).expect(201);
          expect(await names(t.database)).toEqual(['a', 'from seed', 'seeded']);
        });
      }
      await t.stop();
      expect(await names(owner.database)).toEqual(['seeded']);
    });

    it('refuses a seed that an app per test would lose, and isolates without one', async () => {
      const { owner, start } = await inPlace('transaction');
      await expect(start({ lifetime: Lifetime.Test })).rejects.toThrow('cannot keep what seed() wrote');
      const t = await start({ lifetime: Lifetime.Test, seed() {} });
      for (const _ of [1, 2]) await asTest(t, () => t.client.post('/items').send({ name: 'a' }).expect(201));
      expect(await names(owner.database)).toEqual(['seeded']);
    });

    it('changes no schema', async () => {
      const { owner, start } = await inPlace('transaction');
      const t = await start();
      await asTest(t, () => t.database.query('DROP TABLE note')).catch(() => {});
      await t.stop();
      expect(await owner.database.manager.count(Note)).toBe(0);
    });

    it.each(['reset', 'perTest'] as const)('refuses %s before seed() writes', async (strategy) => {
      const { owner, start } = await inPlace(strategy);
      await expect(start()).rejects.toThrow(
        `cannot use the ${strategy} strategy with DatabaseServer.inPlace()`,
      );
      expect(await names(owner.database)).toEqual(['seeded']);
    });
  });
});

it.each([
  ['default', ['kept', 'seeded']],
  ['transaction', ['kept']],
] as const)('uses a SQLite file in place under %s', async (strategy, left) => {
  const folder = mkdtempSync(join(tmpdir(), 'in-place-'));
  onTestFinished(() => rmSync(folder, { recursive: true }));
  const options = {
    type: 'better-sqlite3',
    database: join(folder, 'app.sqlite'),
    entities: [Item, Note],
    synchronize: true,
  } as const;
  const owner = await new DataSource(options).initialize();
  await owner.manager.insert(Item, { name: 'kept' });
  const t = await started({
    ...itemsApp('better-sqlite3', strategy, options),
    databaseServer: DatabaseServer.inPlace(),
  });
  await asTest(t, async () => expect(await names(t.database)).toEqual(['kept', 'seeded']));
  await t.stop();
  expect(await names(owner)).toEqual(left);
  expect(readFileSync(options.database).length).toBeGreaterThan(0);
  await owner.destroy();
});

it.each([
  ['postgres://app:hun/ter2@127.0.0.1:1/x', 'is not a database URL'],
  ['postgres://app:12/hunter2@127.0.0.1:1/x', 'is not a database URL'],
  ['hunter2', 'is not a database URL'],
  ['redis://app:hunter2@127.0.0.1:1', 'is not supported'],
  ['mysql://app:hunter2@127.0.0.1:1', 'another kind of server'],
])('refuses %s without repeating the password', async (url, message) => {
  const failure = await failureOf(
    started({ ...itemsApp('postgres', 'default'), databaseServer: DatabaseServer.at(url) }),
  );
  expect(failure).toContain(message);
  expect(failure).not.toContain('ter2');
});

it('names an engine that it does not support', async () => {
  await expect(started(itemsApp('postgres', 'default', { type: 'cockroachdb' }))).rejects.toThrow(
    /cannot isolate a "cockroachdb" database[^]*configureDatabase/,
  );
});

it.each([
  { databaseStrategy: DatabaseStrategy.transaction },
  { databaseStrategy: { before() {} } },
  { databaseServer: 'postgres://db' },
])('refuses the setting %o', async (setting) => {
  await expect(started({ ...itemsApp('sqljs', 'default'), ...(setting as object) })).rejects.toThrow(
    /is not a (strategy|server). Call one/,
  );
});
