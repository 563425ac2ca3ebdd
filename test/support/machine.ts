import { spawnSync } from 'node:child_process';

export const hasMariaDb = ['mariadbd', '/usr/sbin/mariadbd'].some(
  (name) => !spawnSync(name, ['--version']).error,
);
