import { randomBytes } from 'node:crypto';
import { copyFileSync, existsSync, mkdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { exportSqljs } from '../../../internals/typeorm.js';
import type { DataSource, DataSourceOptions } from '../../../internals/typeorm-types.js';
import { cacheFolder } from '../../../servers/cache-folder.js';
import { sweepSqliteRuns } from './dead-runs.js';

/** Where a SQLite test database lives. */
export interface Medium {
  redirect(options: DataSourceOptions): DataSourceOptions;
  /** Must see each data source just before it disconnects, if what it wrote is to last. */
  save(dataSource: DataSource): void;
  /** The content, while no data source is connected. */
  image(): Uint8Array;
  load(image: Uint8Array): void;
  /** Takes a copy of a database file that may be in use. */
  loadFile(path: string): void;
  remove(): void;
}

export function inMemory(): Medium {
  let content: Uint8Array = new Uint8Array();
  return {
    redirect: (options) =>
      // sql.js writes into the array that it is given, so each connect gets a copy.
      Object.defineProperty({ ...options, location: undefined, autoSave: false }, 'database', {
        enumerable: true,
        get: () => Uint8Array.from(content),
      }) as DataSourceOptions,
    save: (dataSource) => (content = exportSqljs(dataSource)),
    image: () => content,
    load: (image) => (content = image),
    loadFile: (path) => (content = readFileSync(path)),
    remove() {},
  };
}

type Prepare = (connection: { pragma(text: string): unknown }) => unknown;

/** For `better-sqlite3`. Waiting for the disk at each commit takes longer than the rest of a test. */
function withoutSync(options: DataSourceOptions): Prepare {
  const own = (options as { prepareDatabase?: Prepare }).prepareDatabase;
  return async (connection) => {
    // First, as it may give the key without which no other statement runs.
    await own?.(connection);
    connection.pragma('synchronous = OFF');
  };
}

/** A real file, so that a test can open it with a second connection. */
export function inFile(): Medium {
  const parent = join(cacheFolder(), 'sqlite-runs');
  mkdirSync(parent, { recursive: true });
  sweepSqliteRuns(parent);
  const folder = join(parent, `${process.pid}-${randomBytes(6).toString('hex')}`);
  const file = join(folder, 'test.sqlite');
  mkdirSync(folder);
  return {
    redirect: (options) =>
      ({
        ...options,
        database: file,
        fileMustExist: false,
        enableWAL: false,
        prepareDatabase: withoutSync(options),
      }) as DataSourceOptions,
    save() {},
    image: () => readFileSync(file),
    load(image) {
      // A new file, so that a connection that a test left open keeps the old one, with its locks.
      for (const suffix of ['', '-journal', '-wal', '-shm']) rmSync(file + suffix, { force: true });
      writeFileSync(file, image);
    },
    loadFile(path) {
      for (const suffix of ['', '-wal'])
        if (existsSync(path + suffix)) copyFileSync(path + suffix, file + suffix);
    },
    remove: () => rmSync(folder, { recursive: true, force: true }),
  };
}
