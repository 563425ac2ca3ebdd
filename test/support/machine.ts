import { spawnSync } from 'node:child_process';

const find = (name: string) =>
  [name, `/usr/sbin/${name}`].find((path) => !spawnSync(path, ['--version']).error);

export const pgBouncer = find('pgbouncer');
export const hasPgBouncer = !!pgBouncer;
export const hasMariaDb = !!find('mariadbd');
export const hasRedis = !!(find('redis-server') ?? find('valkey-server'));
