// The private parts of the MongoDB driver: a client's options, and a connection's commands. Checked against 5.9, 6 and 7.
import { createRequire } from 'node:module';
import { join } from 'node:path';
import { packageFolder } from '../project/installed.js';
import { inCallersContext } from '../core/origin.js';
import { patchMethod } from './prototypes.js';

export type Document = Record<string, any>;

/** A command that is about to be sent. */
export interface Sending {
  database: string;
  command: Document;
  /** `host:port` of the connection. */
  address: string;
  /** Its client is the one behind `t.mongo.db()`. */
  isOfTests: boolean;
  session: { id: unknown; inTransaction(): boolean } | undefined;
}

export interface MongoWatcher {
  /** The URL that a connecting client is to use in place of its own, if it is this watcher's. */
  urlFor(database: string | undefined): Promise<string> | undefined;
  /** `send` sends the command, or the one that it is given. Undefined if the command is not this watcher's. */
  run(
    sending: Sending,
    send: (database: string, command: Document) => Promise<unknown>,
  ): Promise<unknown> | undefined;
  /** An operation has begun, which may still wait for its connection. */
  began(operation: Promise<unknown>): void;
  /** Runs the listeners of a change stream. Undefined if they are not this watcher's. */
  hear(emit: () => boolean): boolean | undefined;
}

/** The newest first. */
export const watchers: MongoWatcher[] = [];

/** The library's own clients, which no patch touches. */
const own = new WeakSet<object>();
const ofTests = new WeakSet<object>();
const WHERE =
  `hosts srvHost srvMaxHosts directConnection replicaSet loadBalanced credentials tls ca cert key crl tlsCAFile
  tlsCRLFile tlsCertificateKeyFile tlsCertificateKeyFilePassword proxyHost proxyPort proxyUsername proxyPassword family`.split(
    /\s+/,
  );

/** The watcher that each client was connected for. */
const owners = new WeakMap<object, MongoWatcher>();

/** Where several apps run, code of none of them is meant for the one whose client it uses. */
function first<T>(ask: (watcher: MongoWatcher) => T | undefined, client?: object): T | undefined {
  const owner = client && owners.get(client);
  for (const watcher of owner && watchers.includes(owner) ? [owner, ...watchers] : watchers) {
    const answer = ask(watcher);
    if (answer === undefined) continue;
    if (client && !owner) owners.set(client, watcher);
    return answer;
  }
  return undefined;
}

/** Up to 6.10 they are under a symbol, and `options` gives a copy. */
const optionsOf = (client: any): any =>
  client[
    Object.getOwnPropertySymbols(client).find(({ description }) => description === 'options') ?? 'options'
  ];

function moveClient(client: any, url: string, MongoClient: any): void {
  const [options, wanted] = [optionsOf(client), optionsOf(new MongoClient(url))];
  for (const key of WHERE) delete options[key];
  for (const key of WHERE) if (key in wanted) options[key] = wanted[key];
}

/** Up to 6.3 a connection calls back, and gives no promise. */
function patchCommands({ prototype }: any): void {
  patchMethod(prototype, 'command', (connection, original, [ns, command, options, ...rest]) => {
    const callback = rest.find((each) => typeof each === 'function' && !/^class\b/.test(String(each)));
    function send(database: string, changed: Document): Promise<unknown> {
      const args = [new ns.constructor(database, ns.collection), changed, options];
      if (!callback) return original(...args, ...rest);
      return new Promise((resolve, reject) =>
        original(...args, (error: unknown, reply: unknown) => (error ? reject(error) : resolve(reply))),
      );
    }
    const isApps = connection.id !== '<monitor>' && !own.has(options?.session?.client);
    const result = isApps
      ? first(
          (watcher) =>
            watcher.run(
              {
                database: ns.db,
                command,
                address: connection.address,
                session: options?.session,
                isOfTests: ofTests.has(options?.session?.client),
              },
              send,
            ),
          options?.session?.client,
        )
      : undefined;
    if (!result) return original();
    return callback ? void result.then((reply) => callback(undefined, reply), callback) : result;
  });
}

const patched = new WeakSet<object>();

/** Makes the clients of one copy of the driver ask the watchers. That lasts, so that nothing of a stopped app gets past it. */
export function patchDriver(folder: string): any {
  const load = createRequire(join(folder, 'package.json'));
  const driver = load('./lib/index.js');
  if (patched.has(driver)) return driver;
  patched.add(driver);
  patchMethod(driver.MongoClient.prototype, 'connect', (client, connect) => {
    const url =
      own.has(client) || client.topology
        ? undefined
        : first(
            (watcher) => watcher.urlFor(ofTests.has(client) ? undefined : optionsOf(client).dbName),
            client,
          );
    const connecting = url?.then((found) => (moveClient(client, found, driver.MongoClient), connect()));
    if (connecting) for (const watcher of watchers) watcher.began(connecting);
    return connecting ?? connect();
  });
  patchCommands(load('./lib/cmap/connection.js').Connection);
  patchMethod(
    load('./lib/cmap/connection_pool.js').ConnectionPool.prototype,
    'checkOut',
    (_, checkOut, [callback]) =>
      typeof callback === 'function' ? checkOut(inCallersContext(callback)) : checkOut(),
  );
  patchMethod(load('./lib/operations/execute_operation.js'), 'executeOperation', (_, execute, [client]) => {
    const operation = execute();
    if (operation?.then && !own.has(client) && !own.has(client?.client))
      for (const watcher of watchers) watcher.began(operation);
    return operation;
  });
  patchMethod(
    driver.ChangeStream.prototype,
    'emit',
    (stream, emit, [event]) =>
      (event === 'change'
        ? first((watcher) => watcher.hear(emit), stream.parent?.client ?? stream.parent)
        : undefined) ?? emit(),
  );
  return driver;
}

export function ownClient(driver: any, url: string): any {
  const client = new driver.MongoClient(url, {
    appName: 'nest-testbed',
    serverSelectionTimeoutMS: 5000,
    minHeartbeatFrequencyMS: 20,
  });
  own.add(client);
  return client;
}

export function clientOfTests(driver: any, url: string, owner: MongoWatcher): any {
  const client = new driver.MongoClient(url);
  ofTests.add(client);
  owners.set(client, owner);
  return client;
}

const USERS = [
  [],
  ['mongoose'],
  ['@nestjs/mongoose', 'mongoose'],
  ['@mikro-orm/mongodb'],
  ['connect-mongo'],
  ['connect-mongodb-session'],
  ['agenda'],
  ['@hokify/agenda'],
  ['typeorm'],
  ['migrate-mongo'],
];

/** The folders of the copies of the driver that a project has: its own, and those of the packages that use it. */
export function driverFolders(root: string): string[] {
  const folderOf = (path: string[]): string | undefined =>
    [...path, 'mongodb'].reduce<string | undefined>((from, name) => from && packageFolder(name, from), root);
  return [...new Set(USERS.flatMap((path) => folderOf(path) ?? []))];
}
