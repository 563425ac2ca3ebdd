import { createRequire } from 'node:module';
import fc from 'fast-check';
import { expect, it } from 'vitest';
import { countingServer } from '../support/listener.js';
import { hasRedis } from '../support/machine.js';
import { runFiles } from '../support/runs.js';

const require = createRequire(import.meta.url);
const script = require.resolve('./fixtures/attempt.cjs');
const HOSTS = ['127.0.0.1', 'localhost', 'LOCALHOST', '127.1', '0.0.0.0', '::ffff:127.0.0.1'];
const PLACES = ['main', 'thread', 'child'];

/** Each moment runs its attempts, and prints how many it has made. */
const FILE = `import { fork } from 'node:child_process';
  import { once } from 'node:events';
  import { createRequire } from 'node:module';
  import { Worker } from 'node:worker_threads';
  import { DatabaseSchema, DatabaseStrategy, IntegrationTestBase } from 'nest-testbed';
  import { redis } from 'nest-testbed/plugins';
  const script = ${JSON.stringify(script)};
  const { attempt } = createRequire(import.meta.url)(script);
  const bare = { env: {}, execArgv: [] };
  const PLACES = {
    main: attempt,
    thread: (each) => once(new Worker(script, { ...bare, workerData: each }), 'exit'),
    child: (each) => once(fork(script, [JSON.stringify(each)], bare), 'exit'),
  };
  async function at(moment) {
    const attempts = JSON.parse(process.env.ATTEMPTS).filter((each) => each.moment === moment);
    for (const each of attempts) await PLACES[each.place](each);
    console.log('made', attempts.length, 'at', moment);
  }
  const start = async (boot) => {
    const t = new (class extends IntegrationTestBase {
      rootModule = { providers: [{ provide: 'boot', useFactory: boot }] };
      databaseStrategy = DatabaseStrategy.reset();
      databaseSchema = DatabaseSchema.sql('schema.sql');
      configureEnvironment(env) { env.DATABASE_URL = 'postgres://localhost:' + process.env.SQL_PORT + '/shop'; }
      ${hasRedis ? 'redis = this.use(redis());' : ''}
    })();
    return t.start().then(() => t, () => undefined);
  };
  await at('import');
  it('tries', async () => {
    // A refusal ends the boot, and its provider goes on.
    let booting;
    await (await start(() => (booting = at('boot'))))?.stop();
    await booting;
    const t = await start(() => attempt({ client: 'pg', host: 'localhost', port: Number(process.env.SQL_PORT) }));
    await at('hook');
    await t.beginTest();
    await at('test');
    await t.endTest().catch(() => {});
    await t.stop().catch(() => {});
    await at('after the stop');
  }, 200_000);`;

it.each([
  // Without the set-up file, only an address that the app has shown can be known, and only to its own clients.
  [false, ['hook', 'test', 'after the stop'], ['pg', 'postgres.js', 'socket', 'tls']],
  [true, ['import', 'boot', 'hook', 'test', 'after the stop'], Object.keys(require(script).CLIENTS)],
])(
  "lets no client, spelling, moment or place reach the developer's server (fence: %s)",
  async (fence, moments, clients) => {
    const [sql, cache] = [await countingServer(), await countingServer()];
    const anyAttempt = fc.record({
      client: fc.constantFrom(...clients),
      host: fc.constantFrom(...HOSTS),
      moment: fc.constantFrom(...moments),
      place: fc.constantFrom(...PLACES),
    });
    const attempts = fc
      .sample(anyAttempt, { seed: 20261223, numRuns: fence ? 70 : 30 })
      .map((each) => ({ ...each, port: (each.client.includes('redis') ? cache : sql).port }));
    const { output } = await runFiles(
      'vitest',
      { 'schema.sql': 'CREATE TABLE note (n int)', 'a.test.js': FILE },
      { fence, env: { ATTEMPTS: JSON.stringify(attempts), SQL_PORT: sql.port } },
    );
    const made = Array.from(output.matchAll(/made (\d+) at/g), ([, count]) => Number(count));
    expect(
      made.reduce((sum, count) => sum + count, 0),
      output,
    ).toBe(attempts.length);
    expect([sql.connections(), cache.connections()]).toEqual([0, 0]);
  },
);
