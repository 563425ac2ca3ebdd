import { writeFileSync } from 'node:fs';
import { join, resolve } from 'node:path';
import { TestbedError } from '../core/errors.js';
import { findProgram, inHomebrew, versionedFolders, type ServerKind } from './server-kind.js';

export const embeddedRedis: ServerKind = {
  isPrivate: true,
  find() {
    const program = findProgram(
      ['redis-server', 'valkey-server'],
      versionedFolders('/', inHomebrew(/^(redis|valkey)(@|$)/)),
    );
    // Not its real path: Debian's is a link to a program that acts by the name that it is called by.
    if (program) return resolve(program);
    throw new TestbedError(
      `found no redis-server or valkey-server to start. Do one of these:\n` +
        `  - install one: apt install redis-server, or brew install redis\n` +
        `  - set TESTBED_REDIS_URL, or use redis({ url }), for a server that is running\n` +
        `  - use redis({ start }) to start one, such as a container`,
    );
  },
  async initialize({ folder, password }) {
    // In a file, as anybody can see a command line. Redis looks for expired keys in 16 databases `hz` times a second.
    writeFileSync(
      join(folder, 'redis.conf'),
      `bind 127.0.0.1\nrequirepass ${password}\nsave ""\ndatabases 256\nhz 200\n`,
      { mode: 0o644 },
    );
  },
  command: ({ program, folder }, port) => ({
    program,
    args: [join(folder, 'redis.conf'), '--port', String(port)],
    stop: 'SIGKILL',
  }),
  ready: /ready to accept connections/i,
  url: (password, port) => `redis://:${password}@127.0.0.1:${port}`,
};
