// One contender, in a process of its own: what one patches or slows down must not touch the others.
import { setTimeout as sleep } from 'node:timers/promises';
import { clientModule } from './clients.mjs';
import { bootByHand } from './hand-written.mjs';
import { oneTest } from './workload.mjs';

const { setup, options, ...settings } = JSON.parse(process.argv[2]);
if (settings.client) settings.module = await clientModule(settings.client, options);
const boot = () => bootByHand({ ...options, dropSchema: true, synchronize: true }, settings);

/** One app, with `before` and `after` around each test. */
async function oneApp(hooksFor, start = boot) {
  const { client, database, close } = await start();
  const { before, after } = await hooksFor(database);
  async function test() {
    await before?.();
    await oneTest(client);
    await after?.();
  }
  return { test, close };
}

const SETUPS = {
  floor: () => oneApp(() => ({})),
  newApp: () => ({
    async test() {
      const { client, close } = await boot();
      await oneTest(client);
      await close();
    },
  }),
  truncate: () =>
    oneApp((database) => {
      const sql = `TRUNCATE ${database.entityMetadatas.map(({ tableName }) => tableName)} RESTART IDENTITY CASCADE`;
      return { after: () => database.query(sql) };
    }),
  'typeorm-transactional-tests': () =>
    oneApp(async (database) => {
      const { TransactionalTestContext } = await import('typeorm-transactional-tests');
      let context;
      return {
        before: () => (context = new TransactionalTestContext(database)).start(),
        after: () => context.finish(),
      };
    }),
  async 'pg-transactional-tests'() {
    const { testTransaction } = await import('pg-transactional-tests');
    // Its beforeAll has to come before the app connects, and the schema before that.
    await (await boot()).close();
    await testTransaction.start();
    const hooks = { before: () => testTransaction.start(), after: () => testTransaction.rollback() };
    const { test } = await oneApp(
      () => hooks,
      // All of the pool's clients are one connection here, so the pool must not close an idle one.
      () => bootByHand({ ...options, extra: { idleTimeoutMillis: 0 } }, settings),
    );
    return { test, close: () => testTransaction.close() };
  },
  async testbed() {
    const { testbedClass } = await import('./with-testbed.mjs');
    const t = new (testbedClass(settings))();
    await t.start();
    const prefix = String(settings.client ?? t.database.options.database).replace(/\d+$/, '');
    const ownDatabases = /mariadb|mysql/.test(settings.type)
      ? `SELECT schema_name AS name FROM information_schema.schemata WHERE schema_name LIKE '${prefix}%'`
      : !/sql/.test(settings.type) &&
        `SELECT datname AS name FROM pg_database WHERE datname LIKE '${prefix}%'`;
    return {
      async test() {
        await t.beginTest();
        await oneTest(t.client);
        await t.endTest();
      },
      /** Waits for the background: the next copy is there, and the used ones are gone. */
      async settle() {
        if (settings.strategy !== 'perTest' || !ownDatabases) return;
        const current = Number(t.database.options.database.slice(prefix.length));
        const expected = [1, current, current + 1]
          .map((n) => prefix + n)
          .toSorted()
          .join();
        while (
          (await t.database.query(ownDatabases))
            .map(({ name }) => name)
            .toSorted()
            .join() !== expected
        )
          await sleep(2);
      },
      close: () => t.stop(),
    };
  },
};

const { test, settle, close } = await SETUPS[setup]();

process.on('message', async (count) => {
  if (count === 0) return process.exit(void (await close?.()));
  const startedAt = performance.now();
  for (let done = 0; done < count; done++) await test();
  await settle?.();
  process.send((performance.now() - startedAt) / count);
});
process.send('ready');
