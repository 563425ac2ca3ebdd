// The choices that other platforms call for, with folders and programs that stand in for theirs.
import { mkdirSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { afterEach, expect, it, vi } from 'vitest';
import { embeddedMongo } from '../../lib/servers/embedded-mongo.js';
import { embeddedMysql } from '../../lib/servers/embedded-mysql.js';
import { embeddedPostgres, machinePrograms } from '../../lib/servers/embedded-postgres.js';
import { ServerProcess } from '../../lib/servers/server-process.js';
import { scratchFolder } from '../support/child.js';

afterEach(() => void vi.unstubAllEnvs());

function machine(...programs: string[]) {
  const root = scratchFolder();
  for (const program of programs) {
    mkdirSync(dirname(join(root, program)), { recursive: true });
    writeFileSync(join(root, program), '', { mode: 0o755 });
  }
  return root;
}

it.each([
  ['opt/homebrew/opt/postgresql@17/bin', 'opt/homebrew/opt/postgresql@9.6/bin'],
  ['usr/local/opt/postgresql@16/bin', 'usr/local/opt/postgresql@14/bin'],
  [
    'Applications/Postgres.app/Contents/Versions/18/bin',
    'Applications/Postgres.app/Contents/Versions/13/bin',
  ],
  ['usr/pgsql-17/bin', 'usr/lib/postgresql/15/bin'],
])('finds the newest PostgreSQL off the path, in %s', (newer, older) => {
  const root = machine(...[newer, older].flatMap((folder) => [`${folder}/postgres`, `${folder}/initdb`]));
  vi.stubEnv('PATH', '');
  expect(machinePrograms(root)[0]).toBe(join(root, newer, 'postgres'));
});

it('takes whichever of MySQL and MariaDB comes first on the path', () => {
  const root = machine('a/mysqld', 'b/mariadbd');
  vi.stubEnv('PATH', `${root}/a:${root}/b`);
  expect(embeddedMysql.find()).toBe(`${root}/a/mysqld`);
});

it('takes the newest mongod that mongodb-memory-server has downloaded, where the machine has none', () => {
  const versions = ['8.0.4', '8.0.12', '8.2.0.tgz.downloading'];
  const root = machine(...versions.map((version) => `.cache/mongodb-binaries/mongod-x64-debian-${version}`));
  vi.stubEnv('PATH', '').stubEnv('HOME', root);
  expect(embeddedMongo.find()).toBe(`${root}/.cache/mongodb-binaries/mongod-x64-debian-8.0.12`);
});

const instance = { program: '/pg/bin/postgres', folder: '/home', password: 'pw' };

it('starts and stops PostgreSQL through pg_ctl on Windows', () => {
  const { program, args, stop } = embeddedPostgres.command(instance, 5000, 'win32');
  expect([program, args[0], args.at(-1)]).toEqual([
    '/pg/bin/pg_ctl.exe',
    'start',
    expect.stringContaining('-p 5000'),
  ]);
  expect(stop).toEqual({ program, args: ['stop', '-D', '/home/data', '-m', 'fast', '-w'] });
  expect(embeddedPostgres.command(instance, 5000, 'darwin')).toMatchObject({
    program: instance.program,
    stop: 'SIGINT',
  });
});

it("gives MySQL a console and mysqladmin's stop on Windows, and no folder for files anywhere", () => {
  const mysql = { ...instance, program: '/my/bin/mysqld' };
  expect(embeddedMysql.command(mysql, 5000, 'win32')).toMatchObject({
    args: expect.arrayContaining(['--console']),
    stop: { program: '/my/bin/mysqladmin.exe', args: expect.arrayContaining(['--port=5000', 'shutdown']) },
  });
  expect(embeddedMysql.command(mysql, 5000, 'linux').args).toContain('--secure-file-priv=/home');
});

it('gives up on a server that never gets ready, and ends it', async () => {
  const kind = {
    find: () => '/bin/sh',
    initialize: async () => {},
    command: () => ({
      program: '/bin/sh',
      args: ['-c', 'echo pid $$ >&2; exec sleep 600'],
      stop: 'SIGTERM' as const,
    }),
    ready: /never/,
    url: () => '',
  };
  const failure = await new ServerProcess(kind, '/bin/sh', scratchFolder(), 200)
    .start()
    .catch((error) => error.message);
  expect(failure).toMatch(/was not ready in 0.2 s[^]*pid \d+/);
  expect(() => process.kill(Number(/pid (\d+)/.exec(failure)![1]), 0)).toThrow('ESRCH');
});
