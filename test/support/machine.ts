import { spawnSync } from 'node:child_process';
import { existsSync } from 'node:fs';
import { delimiter, join } from 'node:path';

const folders = [...(process.env.PATH ?? '').split(delimiter), '/usr/sbin'];
const find = (name: string) => folders.map((folder) => join(folder, name)).find(existsSync);

export const pgBouncer = find('pgbouncer');
export const hasPgBouncer = !!pgBouncer;
export const mariaDb = find('mariadbd');
export const hasMariaDb = !!mariaDb;
export const hasRedis = !!(find('redis-server') ?? find('valkey-server'));
export const hasMongo = !!find('mongod');
export const hasPgVector = folders.some((folder) =>
  ['initdb', '../share/extension/vector.control'].every((name) => existsSync(join(folder, name))),
);

/** The folder of MySQL itself. MariaDB has a `mysqld` too. */
export const findMySql = () =>
  folders.find((folder) =>
    /^(?!.*MariaDB).*Ver /.test(
      spawnSync(join(folder, 'mysqld'), ['--version'], { encoding: 'utf8' }).stdout ?? '',
    ),
  );
