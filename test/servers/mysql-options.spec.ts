import { spawnSync } from 'node:child_process';
import { join } from 'node:path';
import { expect, it } from 'vitest';
import { embeddedMysql } from '../../lib/servers/embedded-mysql.js';
import { scratchFolder } from '../support/child.js';
import { findMySql, mariaDb } from '../support/machine.js';

const argumentsOn = (platform: NodeJS.Platform) =>
  embeddedMysql.command({ program: 'mysqld', folder: scratchFolder(), password: 'pw' }, 5000, platform).args;

// Those that the manuals of MySQL and MariaDB both have.
const UNIX_METHODS = ['fsync', 'O_DSYNC', 'littlesync', 'nosync'];

it.each([
  ['linux', UNIX_METHODS],
  ['darwin', UNIX_METHODS],
  ['win32', ['unbuffered', 'normal']],
] as const)('names a flush method that %s has', (platform, methods) => {
  const given = argumentsOn(platform).filter((option) => option.includes('flush-method'));
  expect(given).toHaveLength(1);
  expect(methods).toContain(given[0].split('=')[1]);
});

/** The value that the server would start with, for each option that it has. */
function valuesOf(program: string): Record<string, string> {
  const { stdout } = spawnSync(program, [...argumentsOn('linux'), '--verbose', '--help'], {
    encoding: 'utf8',
  });
  const table = stdout.slice(stdout.lastIndexOf('------\n'));
  return Object.fromEntries(table.split('\n').map((line) => line.split(/ +/)));
}

const mySql = findMySql();

it.runIf(mariaDb && mySql)('gives no option that both servers pass over, and a small log to each', () => {
  const servers = [String(mariaDb), join(String(mySql), 'mysqld')].map(valuesOf);
  const names = argumentsOn('linux')
    .filter((option) => option.startsWith('--loose-'))
    .map((option) => option.slice('--loose-'.length).split('=')[0]);

  expect(names.filter((name) => !servers.some((values) => name in values))).toEqual([]);
  for (const values of servers) {
    expect(values['innodb-flush-method']).toBe('nosync');
    expect(['OFF', 'FALSE']).toContain(values['innodb-doublewrite']);
    expect(Number(values['innodb-redo-log-capacity'] ?? values['innodb-log-file-size'])).toBeLessThan(
      2 ** 26,
    );
  }
});
