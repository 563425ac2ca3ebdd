import { builtFile } from '../../node/call-sites.js';
import { cannotFollow, TestbedError } from '../../core/errors.js';
import { installLine } from '../../project/package-manager.js';
import { show, type Pattern } from '../../records/partial-match.js';
import type { Plugin } from '../../core/plugin.js';
import type { Records } from '../../records/selectable-records.js';
import {
  clientOfTests,
  driverFolders,
  patchDriver,
  watchers,
  type MongoWatcher,
} from '../../internals/mongodb.js';
import { effectOf, nameOf } from './commands.js';
import type { ChildData } from './in-child.js';
import { openServer, type MongoServer } from './server.js';
import { SuiteDatabases } from './suite-databases.js';
import { Traffic, type MongoCommand } from './traffic.js';

// prettier-ignore
/** @ts-ignore Without that package, it is `any`. */
type Db = import('mongodb').Db;

/**
 * The options of `mongo()`.
 * @example mongo = this.use(mongo({ url: 'mongodb://localhost:27017/?replicaSet=rs0' }));
 */
export interface MongoOptions {
  /**
   * The URL of a running replica set, such as a CI service. Default: `TESTBED_MONGO_URL`.
   * @example mongo({ url: 'mongodb://localhost:27017/?replicaSet=rs0' })
   */
  url?: string;
}

/**
 * The commands that the running test has made the app send to MongoDB, and the way to its databases.
 * @example expect(t.mongo.filter({ name: 'insert', collection: 'orders' })).toHaveLength(1);
 */
export interface Mongo extends Records<MongoCommand, Pattern<MongoCommand>> {
  /**
   * The URL of the test database that stands for the app's first, for a client that the library does not see.
   * @example execFileSync('mongoimport', ['--uri', t.mongo.url, 'products.json']);
   */
  readonly url: string;
  /**
   * Gives the driver's `Db` for one of the app's databases, by default its first. Its commands are not
   * recorded.
   * @example await t.mongo.db().collection('products').insertOne({ sku: 'tea' });
   */
  db(name?: string): Db;
}

const detailsOf = ({ command }: MongoCommand): unknown =>
  ['filter', 'query', 'pipeline', 'documents', 'updates', 'deletes', 'ops', 'indexes']
    .map((key) => command[key])
    .find(Boolean) ?? {};

function loadDrivers(): unknown {
  const [driver] = driverFolders(process.cwd()).map(patchDriver);
  if (driver) return driver;
  throw new TestbedError(
    `mongo() needs the package mongodb, which is not installed.\nRun: ${installLine('mongodb')}`,
  );
}

/**
 * Sends every MongoDB client of the app to databases of the suite's own, which each test finds as `seed()` left them.
 * @example mongo = this.use(mongo());
 */
export function mongo({ url }: MongoOptions = {}): Plugin<Mongo> {
  return {
    name: 'mongo',
    async start(context) {
      const driver = loadDrivers();
      const line = (record: MongoCommand): string =>
        `${nameOf(record)} ${show(detailsOf(record))}${record.error ? ` → ${record.error.message}` : ''}`;
      const { records, add } = context.records<MongoCommand>({
        title: 'MongoDB',
        noun: 'MongoDB command',
        nameOf,
        line,
      });
      const traffic = new Traffic(add);
      let [suite, failure, firstName]: [SuiteDatabases?, unknown?, string?] = [];
      const open = (): Promise<MongoServer> =>
        openServer(driver, url ?? (process.env.TESTBED_MONGO_URL || undefined), context);
      // An app that has the driver and never connects needs no server, so its absence is told only to a client.
      await context.unobserved(open).then(
        (server) => (suite = new SuiteDatabases(server, traffic, context)),
        (error: unknown) => (failure = error),
      );
      const opened = (): SuiteDatabases => {
        if (suite) return suite;
        throw context.fail(failure as Error);
      };

      let hasCommand = false;
      const watcher: MongoWatcher = {
        urlFor(database) {
          if (!context.isOurs()) return undefined;
          firstName ??= database;
          return (async () => opened().server.url)();
        },
        run(sending, send) {
          if (!context.isOurs()) return undefined;
          // Mongoose's `dbName` shows only in a command.
          if (!hasCommand && !sending.isOfTests && effectOf(sending.command).collection)
            [firstName, hasCommand] = [sending.database, true];
          return (async () => opened().run(sending, send))();
        },
        began: (operation) => context.isOurs() && traffic.began(operation),
        hear: (emit) => (context.isOurs() ? context.inRunningTest(emit) : undefined),
      };
      watchers.unshift(watcher);
      context.onInert(() => watchers.splice(watchers.indexOf(watcher), 1));
      context.inChildren(builtFile('plugins/mongo/in-child'), (): ChildData | undefined => {
        if (suite) suite.hasOutsideClients = true;
        return suite && { url: suite.server.url, prefix: suite.names.prefix };
      });

      const realDatabase = (name = firstName ?? 'test'): string => opened().names.real(name);
      let ownApp: { db(name: string): Db; close(): Promise<void> } | undefined;
      context.onStop(() => ownApp?.close());
      const handle = Object.defineProperties(records, {
        url: {
          get: () => (
            (opened().hasOutsideClients = true),
            opened().server.url.replace(/(\/\/(?:.*@)?[^/?]*)[^?]*/, `$1/${realDatabase()}`)
          ),
        },
        db: {
          value: (name = firstName ?? 'test') =>
            (ownApp ??= clientOfTests(driver, opened().server.url, watcher)).db(name),
        },
      }) as Mongo;

      let isSeeded = false;
      return {
        handle,
        async afterBoot() {
          // What the apps of Lifetime.Test write as they start and stop is no part of the baseline.
          if (isSeeded && suite?.hasBaseline) await suite.restore();
        },
        afterSeed() {
          isSeeded = true;
        },
        beginTest: () => suite?.beginTest(),
        endTest: () => suite?.restore(),
        pending: () => traffic.pending(),
        moveClock() {
          if (firstName)
            throw cannotFollow(
              'MongoDB',
              'its $$NOW and its TTL indexes take their time from the system',
              'mongo',
            );
        },
      };
    },
  };
}
