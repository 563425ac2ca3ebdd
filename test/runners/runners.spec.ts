import { randomUUID } from 'node:crypto';
import { writeFileSync } from 'node:fs';
import { join, resolve } from 'node:path';
import { expect, it } from 'vitest';
import { node, scratchFolder } from '../support/child.js';

const fixtures = join(import.meta.dirname, 'fixtures');
const vitest = resolve('node_modules/vitest/vitest.mjs');
const jestConfig = JSON.stringify({ rootDir: fixtures, transform: {}, testRegex: 'jest.test.mjs' });

it.each([
  ['Vitest', [vitest, 'run', '--root', fixtures], /Tests +4 failed \| 5 passed/],
  [
    'Jest',
    [
      '--experimental-vm-modules',
      'node_modules/jest/bin/jest.js',
      '--detectOpenHandles',
      '--config',
      jestConfig,
    ],
    /Tests: +4 failed, 5 passed/,
  ],
  [
    'node:test',
    ['--test', '--test-reporter=spec', join(fixtures, 'node-test.test.mjs')],
    /pass 5\n.*fail 2\n.*cancelled 2/,
  ],
])('%s isolates tests, outlasts a slow start, shows the report and exits', async (_, args, summary) => {
  const { code, output } = await node(args).done;

  expect(output).toMatch(summary);
  expect(output).toMatch(
    /what happened in this test[^]*GET \/crash → 500[^]*RangeError: out of tea[^]*adding an item[^]*INSERT INTO "item"/,
  );
  expect(output).toContain('a transaction was left open');
  expect(output.match(/the shared app stopped/g)).toHaveLength(1);
  expect(output).not.toMatch(/open handle|did not exit|Unhandled|\[Nest\]/);
  expect(code).toBe(1);
});

it.each(['first', 'second'])(
  "captures an app's own SDK that starts %s, with one server span and no export",
  async (order) => {
    const { output } = await node([join(fixtures, 'own-sdk.mjs'), order]).done;
    expect(output.trim()).toBe(
      JSON.stringify({
        tree: 'GET /add\n  add\n    START TRANSACTION\n    INSERT item\n    COMMIT',
        exported: 0,
      }),
    );
  },
);

it('picks up a changed migration in watch mode, in a folder with spaces and accents', async () => {
  const folder = scratchFolder(fixtures);
  const migrate = (column: string) =>
    writeFileSync(
      join(folder, 'migration.mjs'),
      `export class M1700000000000 { up(runner) { return runner.query('CREATE TABLE t AS SELECT 1 AS ${column}'); } }`,
    );
  migrate('before');
  writeFileSync(
    join(folder, 'watched.test.mjs'),
    `import { TypeOrmModule } from '@nestjs/typeorm';
    import { IntegrationTestBase } from 'nest-testbed';
    import { useTestbed } from 'nest-testbed/vitest';
    import { it } from 'vitest';
    import { M1700000000000 } from './migration.mjs';
    const t = useTestbed(class extends IntegrationTestBase {
      rootModule = { imports: [TypeOrmModule.forRoot({ type: 'postgres', port: 1, migrations: [M1700000000000] })] };
    });
    it('prints', async () => console.log(await t.database.query('SELECT * FROM t')));`,
  );
  writeFileSync(join(folder, 'vitest.config.mjs'), 'export default {};');
  const watcher = node([vitest, '--watch', '--root', folder]);
  await watcher.printed(/before: 1[^]*Waiting for file changes/);
  migrate('after');
  expect(await watcher.printed(/after: 1[^]*(PASS|FAIL) +Waiting/)).toContain('PASS');
  watcher.child.kill();
  await watcher.done;
});

/** A program that boots an app with TypeORM on PostgreSQL, and then runs `after`. */
const booting = (migration: string, after = '') => [
  '--input-type=module',
  '-e',
  `import { TypeOrmModule } from '@nestjs/typeorm';
  import { createRequire } from 'node:module';
  import { DatabaseStrategy, IntegrationTestBase } from 'nest-testbed';
  import 'nest-testbed/plugins';
  class M1700000000000 { up(runner) { return runner.query(${JSON.stringify(migration)}); } }
  const t = new (class extends IntegrationTestBase {
    rootModule = { imports: [TypeOrmModule.forRoot({ type: 'postgres', port: 1, migrations: [M1700000000000] })] };
    databaseStrategy = DatabaseStrategy.reset();
  })();
  await t.start();
  ${after};
  await t.stop();`,
];

it('says on a terminal, and only there, that it is building a slow schema', async () => {
  const slow = (id = randomUUID()) => booting(`SELECT pg_sleep(2.2), '${id}'`);
  const program = slow();
  const [onTerminal, inPipe] = await Promise.all([
    node(program, { env: { FORCE_TTY: '1' } }).done,
    node(slow()).done,
  ]);
  expect(onTerminal).toEqual({ code: 0, output: expect.stringContaining('building the schema') });
  expect(inPipe).toEqual({ code: 0, output: '' });
  expect(await node(program, { env: { FORCE_TTY: '1' } }).done).toEqual({ code: 0, output: '' });
});

it('loads no driver, logger or package of a plugin that the app does not use', async () => {
  const list = `console.log(Object.keys(createRequire(import.meta.url).cache).join('\\n'))`;
  const { output } = await node(booting('SELECT 1', list)).done;
  expect(output).toContain('node_modules/pg/');
  expect(output).not.toMatch(/node_modules\/(mysql2|pino|winston|ioredis|mongodb|nodemailer|amqplib)\//);
});
