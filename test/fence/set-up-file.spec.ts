import { describe, expect, it } from 'vitest';
import { countingServer } from '../support/listener.js';
import { outcomes, runFiles, RUNNERS } from '../support/runs.js';

const TOOLS = `import { execFileSync, fork } from 'node:child_process';
  import { once } from 'node:events';
  import { connect, createServer } from 'node:net';
  import { Worker } from 'node:worker_threads';
  const port = Number(process.env.PORT);
  const knock = (to = port) => once(connect(to, '127.0.0.1'), 'connect').then(() => 'in', (error) => error.message);
  const pause = (ms) => new Promise((resolve) => setTimeout(resolve, ms));`;

describe.each(RUNNERS)('under %s', (runner) => {
  it('fails the test that connects, also from a thread or a child, although the error is swallowed', async () => {
    const { port, connections } = await countingServer();
    const script = `require('net').connect(${port}, '127.0.0.1').on('error', () => {})`;
    const { output } = await runFiles(
      runner,
      {
        'knock.cjs': script,
        'a.test.js': `${TOOLS}
          it('#socket', () => knock());
          it('#fetch', () => fetch('http://localhost:' + port).catch(() => {}));
          it('#own', async () => {
            const server = createServer((socket) => socket.destroy()).listen(0, '127.0.0.1');
            await once(server, 'listening');
            if ((await knock(server.address().port)) !== 'in') throw new Error('refused');
            server.close();
          });
          it('#thread', async () => { await once(new Worker('./knock.cjs', { env: {}, execArgv: [] }), 'exit'); await pause(5); });
          it('#child', async () => { await once(fork('./knock.cjs', { env: {}, execArgv: [] }), 'exit'); await pause(5); });
          it('#grandchild', async () => { execFileSync('/bin/sh', ['-c', '"$0" knock.cjs', process.execPath], { env: {} }); await pause(5); });`,
      },
      { fence: true, env: { PORT: port } },
    );
    expect(outcomes(output), output).toEqual({
      failed: ['#socket', '#fetch', '#thread', '#child', '#grandchild'],
      passed: ['#own'],
    });
    expect(output).toMatch(
      new RegExp(`127.0.0.1:${port}, made at a.test.js:\\d+[^]*localhost:${port}, made at a.test.js`),
    );
    expect(connections()).toBe(0);
  });

  it.each([
    ['ioredis', `import { Redis } from 'ioredis'; const open = () => new Redis(port).on('error', () => {});`],
    [
      'node-redis',
      `import { createClient } from 'redis';
      const open = () => createClient({ socket: { port } }).on('error', () => {}).connect();`,
    ],
  ])(
    'fails one test for %s, which keeps trying, says what stands in, and lets the run end',
    async (_, head) => {
      const { port, connections } = await countingServer();
      const { output } = await runFiles(
        runner,
        {
          'a.test.js': `${TOOLS} ${head} it('#opens', () => (void open(), pause(30))); it('#later', () => pause(600));`,
        },
        { fence: true, env: { PORT: port } },
      );
      expect(outcomes(output), output).toEqual({ failed: ['#opens'], passed: ['#later'] });
      expect(output).toMatch(/looks like a Redis server[^]*this.use\(redis\(\)\)[^]*real writes/);
      expect(connections()).toBe(0);
    },
  );

  it('fails the file that connects as it is imported, and opens only while a suite allows', async () => {
    const { port, connections } = await countingServer();
    const { output, code } = await runFiles(
      runner,
      {
        'a.test.js': `${TOOLS} await knock(); it('#unharmed', () => {});`,
        'b.test.js': `${TOOLS}
          import { IntegrationTestBase } from 'nest-testbed';
          import { network } from 'nest-testbed/plugins';
          describe('suite', () => {
            useTestbed(class extends IntegrationTestBase {
              rootModule = {};
              network = this.use(network({ allow: ['localhost:' + port] }));
            });
            it('#allowed', async () => { if ((await knock()) !== 'in') throw new Error('refused'); });
          });
          describe('after it', () => it('#afterwards', () => knock()));`,
      },
      { fence: true, env: { PORT: port } },
    );
    expect(outcomes(output), output).toMatchObject({
      failed: ['#afterwards'],
      passed: expect.arrayContaining(['#allowed']),
    });
    expect([code, output]).toEqual([1, expect.stringMatching(/made at a.test.js/)]);
    expect(connections()).toBe(1);
  });
});

it('lets a seed of tsx run, although that calls its parent through a socket', async () => {
  const { output } = await runFiles(
    'node-test',
    {
      '.env.test': 'DATABASE_URL=postgres://127.0.0.1:1/app',
      's.sql': 'CREATE TABLE note (n int)',
      'seed.ts': `import pg from 'pg'; await fetch('http://127.0.0.1:2/updates').catch(() => {});
        await new pg.Pool({ port: 1 }).query('INSERT INTO note VALUES (1)'); process.exit(Date.now() * 0);`,
      'a.test.js': `import { DatabaseSchema, IntegrationTestBase } from 'nest-testbed';
        useTestbed(class extends IntegrationTestBase { rootModule = {}; databaseSchema = DatabaseSchema.sql('s.sql'); seedCommand = 'tsx seed.ts'; });
        it('#starts', () => {});`,
    },
    { fence: true },
  );

  expect(outcomes(output), output).toEqual({ failed: [], passed: ['#starts'] });
});
