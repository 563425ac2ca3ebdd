import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { writeFileSync } from 'node:fs';
import { createServer } from 'node:net';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { DatabaseServer } from 'nest-testbed';
import { describe, expect, it, onTestFinished, vi } from 'vitest';
import { scratchFolder } from '../support/child.js';
import { databaseApp, ISOLATING, migration, SERVER_ENGINES } from '../support/engines.js';
import { hasMariaDb, pgBouncer } from '../support/machine.js';
import { asTest, inTest, started } from '../support/testbeds.js';
import { Item, itemsApp, names } from './fixtures/items.js';

describe.each(SERVER_ENGINES)('%s', (engine) => {
  it.each(ISOLATING)('works with every timer faked, under %s', async (strategy) => {
    const t = await started(itemsApp(engine, strategy));
    onTestFinished(() => void vi.useRealTimers());
    // Jest's defaults, as far as Vitest's own messages allow.
    vi.useFakeTimers({
      toFake: ['setTimeout', 'clearTimeout', 'setInterval', 'setImmediate', 'Date', 'performance', 'hrtime'],
    });
    for (const _ of [1, 2])
      await asTest(t, () => t.client.post('/items').send({ name: 'a' }).expect(201, { id: 2 }));
    vi.useRealTimers();
  });

  describe.each(ISOLATING)('a stream under %s', (strategy) => {
    const many =
      engine === 'postgres' ? 'SELECT generate_series(1, 5000000)' : 'SELECT seq FROM seq_1_to_5000000';

    it("that fails in the app's transaction costs what it costs in production", async () => {
      const t = await inTest(itemsApp(engine, strategy));
      await t.database.transaction(async (manager) => {
        await manager.insert(Item, { name: 'a' });
        await expect(
          (await manager.queryRunner!.stream('SELECT nothing FROM item')).toArray(),
        ).rejects.toThrow('nothing');
      });
      expect(await names(t.database)).toEqual(engine === 'postgres' ? ['seeded'] : ['a', 'seeded']);
      await t.endTest();
    });

    it('that is never read does not reach the next test', async () => {
      const t = await started(itemsApp(engine, strategy));
      await asTest(t, async () => {
        await t.database.manager.insert(Item, { name: 'a' });
        await t.database.createQueryRunner().stream(many);
        await sleep(20);
        const beside = names(t.database);
        await (strategy === 'transaction'
          ? expect(beside).rejects.toThrow(/waits for a stream[^]*reset\(\)/)
          : beside);
      }).catch((error) =>
        expect([strategy, error.message]).toEqual([
          'transaction',
          expect.stringContaining('waits for a stream'),
        ]),
      );
      await asTest(t, () => t.client.post('/items').send({ name: 'a' }).expect(201, { id: 2 }));
    });
  });

  it('gives each connection of a transaction test its own settings', async () => {
    const t = await inTest(itemsApp(engine, 'transaction'));
    const [set, get] =
      engine === 'postgres'
        ? ['SET search_path =', `current_setting('search_path')`]
        : ['SET time_zone =', '@@time_zone'];
    const runners = [0, 1, 2].map(() => t.database.createQueryRunner());
    const read = async (at: number) =>
      (await runners[at].query(`SELECT ${get} AS value`))[0].value.replaceAll('"', '');
    const initial = await read(2);
    for (const at of [0, 1]) await runners[at].query(`${set} '+0${at}:30'`);
    await runners[2].query('SELECT nothing').catch(() => {});
    expect([await read(0), await read(1), await read(2)]).toEqual(['+00:30', '+01:30', initial]);
    await t.endTest();
    await asTest(t, async () => expect(await read(1)).toBe(initial));
  });

  it('fails a transaction test whose parallel requests claim one row, and passes those that take turns soundly', async () => {
    const t = await started(itemsApp(engine, 'transaction'));
    const claim = (marks: boolean) =>
      t.database.transaction(async (manager) => {
        await manager.query('SELECT id FROM item WHERE stock = 0 LIMIT 1 FOR UPDATE SKIP LOCKED');
        await sleep(10);
        if (marks) await manager.query('UPDATE item SET stock = 1');
      });
    await expect(asTest(t, () => Promise.all([claim(false), claim(false)]))).rejects.toThrow(
      /would have skipped[^]*reset\(\)/,
    );
    await asTest(t, () => Promise.all([claim(true), claim(true)]));
    await asTest(t, () => claim(false).then(() => claim(false)));
  });
});

it('says in the report that now() is frozen, under transaction only', async () => {
  for (const strategy of ['transaction', 'reset'] as const) {
    const t = await started(itemsApp('postgres', strategy));
    await asTest(t, () => Promise.all(['a', 'b'].map((name) => t.client.post('/items').send({ name }))));
    expect(/now\(\) is frozen[^]*DatabaseStrategy.reset\(\)/.test(t.failureReport())).toBe(
      strategy === 'transaction',
    );
  }
});

if (hasMariaDb) {
  it("refuses a full-text search that would miss the test's own rows", async () => {
    const schema = migration(
      'CREATE TABLE post (body text, FULLTEXT (body))',
      `INSERT INTO post VALUES ('green tea')`,
    );
    const t = await started(databaseApp('mariadb', 'transaction', { migrations: [schema] }));
    const search = () =>
      t.database.query(`SELECT * FROM post WHERE MATCH (body) AGAINST ('green' IN BOOLEAN MODE)`);
    expect(await asTest(t, search)).toHaveLength(1);
    await expect(
      asTest(t, () => t.database.query(`INSERT INTO post VALUES ('green')`).then(search)),
    ).rejects.toThrow(/full-text[^]*reset\(\)/);
  });

  it('keeps a compressed table', async () => {
    const t = await inTest(
      databaseApp('mariadb', 'reset', {
        migrations: [migration('CREATE TABLE z (n int) ROW_FORMAT=COMPRESSED')],
      }),
    );
    expect(await t.database.query(`SHOW TABLE STATUS LIKE 'z'`)).toMatchObject([
      { Row_format: 'Compressed' },
    ]);
  });
}

if (pgBouncer) {
  async function behindPooler(mode: string) {
    const { port: realPort, password } = (await started(itemsApp('postgres', 'default'))).database
      .options as any;
    const probe = createServer().listen(0, '127.0.0.1');
    await once(probe, 'listening');
    const { port } = probe.address() as { port: number };
    await once(probe.close(), 'close');
    const config = join(scratchFolder(), 'pgbouncer.ini');
    writeFileSync(
      config,
      `[databases]\n* = host=127.0.0.1 port=${realPort} user=postgres\n[pgbouncer]\nlisten_addr = 127.0.0.1\nlisten_port = ${port}
unix_socket_dir =\nauth_type = plain\nauth_file = ${config}.users\npool_mode = ${mode}\n`,
    );
    writeFileSync(`${config}.users`, `"postgres" "${password}"\n`);
    const child = spawn(pgBouncer!, [config], process.getuid?.() === 0 ? { uid: 65534, gid: 65534 } : {});
    onTestFinished(() => void child.kill('SIGKILL'));
    let said = '';
    child.stderr.on('data', (data) => (said += data));
    await expect.poll(() => said).toContain('process up');
    return {
      ...itemsApp('postgres', 'reset'),
      databaseServer: DatabaseServer.at(`postgres://postgres:${password}@127.0.0.1:${port}/postgres`),
    };
  }

  it('refuses reset behind PgBouncer in transaction mode', async () => {
    await expect(started(await behindPooler('transaction'))).rejects.toThrow(
      /pooler in transaction mode[^]*DatabaseStrategy.transaction/,
    );
  });

  it('resets behind PgBouncer in session mode', async () => {
    const t = await started(await behindPooler('session'));
    for (const _ of [1, 2])
      await asTest(t, () => t.client.post('/items').send({ name: 'a' }).expect(201, { id: 2 }));
  });
}
