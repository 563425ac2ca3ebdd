import { existsSync, realpathSync, rmSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { messageOf, TestbedError, withoutPrefix } from '../core/errors.js';
import { timeZoneStatements } from './mysql-zones.js';
import {
  executableName,
  findProgram,
  inHomebrew,
  OTHER_CHOICES,
  versionedFolders,
  type ServerKind,
} from './server-kind.js';

// A server passes over a `loose` option that it lacks, but stops at a value that it does not know.
const STORAGE = [
  '--innodb-flush-log-at-trx-commit=0',
  '--innodb-doublewrite=OFF',
  // The second is MySQL's since 8.0.30, and its newest releases lack the first.
  '--loose-innodb-log-file-size=16M',
  '--loose-innodb-redo-log-capacity=32M',
];

const SETTINGS = [
  '--bind-address=127.0.0.1',
  '--socket=socket',
  '--skip-name-resolve',
  '--skip-log-bin',
  '--max-connections=300',
  '--character-set-server=utf8mb4',
  '--innodb-stats-persistent=0',
  '--innodb-buffer-pool-dump-at-shutdown=0',
  '--innodb-buffer-pool-load-at-startup=0',
  '--loose-mysqlx=0',
  '--loose-debug-no-sync',
  '--loose-sync-frm=0',
];

const FIRST_START = 'first-start.sql';

export const embeddedMysql: ServerKind = {
  find() {
    const program = findProgram(
      ['mariadbd', 'mysqld'],
      [
        '/usr/sbin',
        '/usr/local/sbin',
        '/usr/libexec',
        ...versionedFolders('/', inHomebrew(/^(mariadb|mysql)(@|$)/)),
      ],
    );
    if (program) return realpathSync(program);
    throw new TestbedError(
      `found no MariaDB or MySQL to start. Do one of these:\n` +
        `  - install one on this machine, such as the package mariadb-server\n${OTHER_CHOICES}`,
    );
  },
  async initialize({ program, folder, password }, run) {
    const data = `--datadir=${join(folder, 'data')}`;
    const isMariaDb = /mariadb/i.test(await run(program, ['--no-defaults', '--version']));
    const installer =
      isMariaDb && findProgram(['mariadb-install-db', 'mysql_install_db'], [dirname(program)]);
    // The installer is a shell script that splits a path with spaces, so it gets a relative one.
    const plain = [
      '--datadir=./data',
      '--auth-root-authentication-method=normal',
      '--skip-test-db',
      '--skip-name-resolve',
    ];
    // On Windows it is another program, which takes none of these.
    if (installer)
      await run(installer, process.platform === 'win32' ? [data] : ['--no-defaults', ...plain, ...STORAGE]);
    else
      await run(program, [
        '--no-defaults',
        '--initialize-insecure',
        '--console',
        `--secure-file-priv=${folder}`,
        data,
        ...STORAGE,
      ]);
    // Runs at each start, before the first connection: only our account remains, with its password.
    const statements = [
      `CREATE USER IF NOT EXISTS testbed@'127.0.0.1' IDENTIFIED BY '${password}';`,
      `GRANT ALL ON *.* TO testbed@'127.0.0.1' WITH GRANT OPTION;`,
      `DROP USER IF EXISTS root@'localhost', root@'127.0.0.1', root@'::1';`,
    ];
    writeFileSync(join(folder, 'accounts.sql'), statements.join('\n'), { mode: 0o644 });
    writeFileSync(join(folder, FIRST_START), [...statements, ...timeZoneStatements()].join('\n'), {
      mode: 0o644,
    });
  },

  started: ({ folder }) => rmSync(join(folder, FIRST_START), { force: true }),
  command({ program, folder, password }, port, platform) {
    const args = [
      '--no-defaults',
      `--datadir=${join(folder, 'data')}`,
      `--init-file=${join(folder, existsSync(join(folder, FIRST_START)) ? FIRST_START : 'accounts.sql')}`,
      // A packaged MySQL does not start without the folder that it was built to expect.
      `--secure-file-priv=${folder}`,
      `--port=${port}`,
      ...STORAGE,
      ...SETTINGS,
      // Windows has methods of its own, of which this one writes through the system's cache.
      `--loose-innodb-flush-method=${platform === 'win32' ? 'normal' : 'nosync'}`,
    ];
    if (platform !== 'win32') return { program, args, stop: 'SIGTERM' };
    const admin = join(dirname(program), executableName('mysqladmin', platform));
    const account = ['--host=127.0.0.1', `--port=${port}`, '--user=testbed', `--password=${password}`];
    // Without a console, it says that it is ready only in a file.
    return {
      program,
      args: [...args, '--console'],
      stop: { program: admin, args: ['--no-defaults', ...account, 'shutdown'] },
    };
  },
  ready: /(?<!X Plugin )ready for connections/,
  url: (password, port) => `mysql://testbed:${password}@127.0.0.1:${port}`,
};

/** Whether a build has failed at a collation that MySQL has had since 8, and that is in each of its dumps. */
export const needsMysql = (error: unknown): boolean => /Unknown collation: '\w+_0900_/.test(messageOf(error));

export const notMysql = (server: string, cause: unknown): TestbedError =>
  new TestbedError(
    `the schema needs MySQL 8 or later, and the server at ${server} is MariaDB or an older MySQL. Do one of these:\n` +
      `  - install MySQL, and put the folder of its mysqld first on the PATH\n${OTHER_CHOICES}\n` +
      `The error was: ${withoutPrefix(cause as Error)}`,
    { cause },
  );
