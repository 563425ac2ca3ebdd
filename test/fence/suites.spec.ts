// Without the set-up file.
import { describe, expect, it } from 'vitest';
import { countingServer } from '../support/listener.js';
import { hasRedis } from '../support/machine.js';
import { outcomes, runFiles, RUNNERS } from '../support/runs.js';

const APP = {
  'schema.sql': 'CREATE TABLE note (n int)',
  'app.js': `import { Redis } from 'ioredis';
    import { DatabaseSchema, DatabaseStrategy, IntegrationTestBase, Lifetime } from 'nest-testbed';
    import { redis } from 'nest-testbed/plugins';
    import pg from 'pg';
    const url = 'postgres://app@127.0.0.1:' + process.env.PORT + '/shop';
    export const pool = new pg.Pool({ connectionString: url });
    export async function run(sql) {
      const client = new pg.Client(url);
      await client.connect();
      return client.query(sql).finally(() => client.end());
    }
    export async function flush() {
      const client = new Redis(Number(process.env.REDIS_PORT), { retryStrategy: () => null }).on('error', () => {});
      return client.flushall().finally(() => client.disconnect());
    }
    export class AppTest extends IntegrationTestBase {
      rootModule = { providers: [{ provide: 'pool', useFactory: async () => (await pool.query('SELECT 1'), 1) }] };
      lifetime = Lifetime[process.env.LIFETIME ?? 'Shared'];
      databaseStrategy = DatabaseStrategy.reset();
      databaseSchema = DatabaseSchema.sql('schema.sql');
      ${hasRedis ? 'redis = this.use(redis());' : ''}
    }`,
};
const IMPORTS = `import assert from 'node:assert'; import { AppTest, flush, pool, run } from './app.js';`;

describe.each(RUNNERS)('under %s', (runner) => {
  it.each(['Suite', 'Shared'])(
    "refuses a helper around a suite of Lifetime.%s the app's addresses",
    async (LIFETIME) => {
      const [sql, cache] = [await countingServer(), await countingServer()];
      const { output } = await runFiles(
        runner,
        {
          ...APP,
          'a.test.js': `${IMPORTS}
          describe('suite', () => {
            useTestbed(AppTest);
            it('#inside', async () => { await run('DELETE FROM note'); ${hasRedis ? 'await flush();' : ''} });
          });
          describe('then', () => it('#outside', async () => {
            await assert.rejects(run('DELETE FROM note'), /its suite is not running/);
            await assert.rejects(pool.query('DELETE FROM note'), /refused a connection/);
            ${hasRedis ? 'await assert.rejects(flush());' : ''}
          }));`,
        },
        { env: { PORT: sql.port, REDIS_PORT: cache.port, LIFETIME } },
      );
      expect(outcomes(output), output).toEqual({ failed: [], passed: ['#inside', '#outside'] });
      expect([sql.connections(), cache.connections()]).toEqual([0, 0]);
    },
  );
});

it.each(['jest', 'vitest'] as const)(
  'keeps a hand-written suite out of an idle app under %s',
  async (runner) => {
    const sql = await countingServer();
    const ours = (name: string) => `${IMPORTS} useTestbed(AppTest);
    it('${name}', async () => assert.deepEqual((await pool.query('SELECT * FROM note')).rowCount, 0));`;
    const { output } = await runFiles(
      runner,
      {
        ...APP,
        'a.test.js': ours('#before'),
        'b.test.js': `${IMPORTS} it('#theirs', async () => {
        await assert.rejects(run('INSERT INTO note VALUES (1)'), /terminated|ECONNRESET/);
        await assert.rejects(pool.query('INSERT INTO note VALUES (2)'), /refused a connection/);
      });`,
        'c.test.js': ours('#after'),
      },
      { shared: true, env: { PORT: sql.port } },
    );
    expect(outcomes(output), output).toEqual({ failed: [], passed: ['#before', '#theirs', '#after'] });
    // Its own client goes where it would go without us.
    expect(sql.connections()).toBe(1);
  },
);

it('goes on refusing a client that tries again after Jest has torn its file down, and lets Jest end', async () => {
  const { port, connections } = await countingServer();
  const { output } = await runFiles('jest', {
    'a.test.js': `import { Redis } from 'ioredis';
        import { IntegrationTestBase } from 'nest-testbed';
        import { network } from 'nest-testbed/plugins';
        useTestbed(class extends IntegrationTestBase { rootModule = {}; network = this.use(network()); });
        it('#opens', (done) => void new Redis(${port}, { retryStrategy: () => 300 }).once('error', () => done()).on('error', () => {}));`,
    'b.test.js': `it('#later', () => new Promise((resolve) => setTimeout(resolve, 1000)));`,
  });
  expect(outcomes(output), output).toEqual({ failed: ['#opens'], passed: ['#later'] });
  expect([connections(), output.includes('did not exit')]).toEqual([0, false]);
});

it('lets nothing that a closed app has left open wake it in a later file of Jest', async () => {
  const { output } = await runFiles('jest', {
    'a.test.js': `import { connect, createServer } from 'node:net';
        import { IntegrationTestBase } from 'nest-testbed';
        const wake = () => process.stderr.write('woke up');
        const server = createServer((socket) => setTimeout(() => socket.destroy(), 4000)).unref();
        await new Promise((resolve) => server.listen(0, '127.0.0.1', resolve));
        const useFactory = () => (setTimeout(wake, 4000), connect(server.address().port, '127.0.0.1').on('close', wake), 1);
        useTestbed(class extends IntegrationTestBase { rootModule = { providers: [{ provide: 'leak', useFactory }] }; });
        it('#opens', () => {});`,
    'b.test.js': `it('#later', () => new Promise((resolve) => setTimeout(resolve, 4500)), 20_000);`,
  });
  expect(outcomes(output), output).toEqual({ failed: [], passed: ['#opens', '#later'] });
  expect(output).not.toContain('woke up');
});
