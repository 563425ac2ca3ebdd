import { chownSync, copyFileSync, existsSync, mkdirSync, readdirSync, realpathSync } from 'node:fs';
import { homedir } from 'node:os';
import { join } from 'node:path';
import { TestbedError } from '../core/errors.js';
import { installLine } from '../project/package-manager.js';
import { findUp } from '../project/installed.js';
import { projectFolder, serverCanReach } from './cache-folder.js';
import { serverAccount } from './processes.js';
import { findProgram, inHomebrew, versionedFolders, type ServerKind } from './server-kind.js';

/** Where mongodb-memory-server keeps what it has downloaded. */
function downloaded(): string | undefined {
  const { MONGOMS_SYSTEM_BINARY: given, MONGOMS_DOWNLOAD_DIR: chosen } = process.env;
  const folders = [
    chosen,
    findUp(['node_modules/.cache/mongodb-memory-server'], projectFolder()),
    findUp(['node_modules/.cache/mongodb-binaries'], projectFolder()),
    join(homedir(), '.cache/mongodb-binaries'),
  ];
  const newestIn = (folder: string): string[] =>
    readdirSync(folder)
      .filter((name) => /^mongod-.*(\d|\.exe)$/.test(name))
      .toSorted((a, b) => b.localeCompare(a, 'en', { numeric: true }))
      .map((name) => join(folder, name));
  return [given ?? [], ...folders.map((folder) => (folder && existsSync(folder) ? newestIn(folder) : []))]
    .flat()
    .find(existsSync);
}

/** Its data is not kept from run to run, as a replica set holds on to its port. */
export const embeddedMongo: ServerKind = {
  find() {
    const program = findProgram(['mongod'], versionedFolders('/', inHomebrew(/^mongodb/))) ?? downloaded();
    if (program) return realpathSync(program);
    throw new TestbedError(
      `found no mongod to start. Do one of these:\n` +
        `  - install MongoDB on this machine: from mongodb.com, from Homebrew as mongodb-community, or from conda-forge as mongodb\n` +
        `  - ${installLine('mongodb-memory-server')}, whose download is then used\n` +
        `  - set TESTBED_MONGO_URL, or use mongo({ url }), for a replica set that is running`,
    );
  },

  prepare(program, folder) {
    if (serverCanReach(program)) return program;
    copyFileSync(program, join(folder, 'mongod'));
    return join(folder, 'mongod');
  },

  async initialize({ folder }) {
    const { uid, gid } = serverAccount;
    mkdirSync(join(folder, 'data'));
    if (uid && gid) chownSync(join(folder, 'data'), uid, gid);
  },

  command: ({ program, folder }, port, platform) => ({
    program,
    args: [
      `--dbpath=${join(folder, 'data')}`,
      `--pidfilepath=${join(folder, 'data/mongod.pid')}`,
      `--port=${port}`,
      ...'--bind_ip 127.0.0.1 --replSet testbed --oplogSize 64 --wiredTigerCacheSizeGB 0.25 --quiet'.split(
        ' ',
      ),
      '--setParameter=diagnosticDataCollectionEnabled=false',
      ...(platform === 'win32' ? [] : ['--nounixsocket']),
    ],
    stop: 'SIGKILL',
  }),

  ready: /Waiting for connections/i,
  url: (_, port) => `mongodb://127.0.0.1:${port}/?directConnection=true`,
};
