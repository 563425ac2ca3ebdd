// The private parts of the MongoDB driver: a client's options, and a connection's commands. Checked against 5.9, 6 and 7.
import { createRequire } from 'node:module';
import { join } from 'node:path';
import { packageFolder } from '../project/installed.js';
import { inCallersContext } from '../core/origin.js';
import { wrapMethod } from '../node/patch.js';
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
  session: { id: unknown; explicit: boolean; inTransaction(): boolean } | undefined;
  /** The exports of its copy of the driver. */
  driver: any;
}

/** Sends a command. `edit` may change the reply, or what the server has said in an error, before the driver reads it. */
export type Send = (
  database: string,
  command: Document,
  edit?: (reply: Document) => void,
) => Promise<unknown>;

export interface MongoWatcher {
  /** The URL that a connecting client is to use in place of its own, if it is this watcher's. */
  urlFor(database: string | undefined): Promise<string> | undefined;
  /** Undefined if the command is not this watcher's. */
  run(sending: Sending, send: Send): Promise<unknown> | undefined;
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

/** A client's `bulkWrite` holds its lists in a class, with their bytes. Its operations are sent as they are. */
const withPlainLists = (command: Document): Document =>
  command.nsInfo?.documents
    ? { ...command, nsInfo: command.nsInfo.documents, ops: command.ops.documents }
    : command;

/** From 6.6 on, a reply may be bytes that are read on demand. */
function editReply(reply: any, command: Document, edit: (reply: Document) => void): unknown {
  if (typeof reply?.toObject !== 'function') return (reply && edit(reply), reply);
  for (const method of command.bulkWrite ? ['toObject', 'shift'] : ['toObject']) {
    wrapMethod(reply, method, (read) => (...args: unknown[]) => {
      const document = read.apply(reply, args);
      if (document) edit(document);
      return document;
    });
  }
  return reply;
}

function editError(error: any, edit: (reply: Document) => void): never {
  if (error?.name === 'MongoServerError') {
    const said = { errmsg: error.message };
    for (const each of [said, error.errorResponse ?? {}]) edit(each);
    error.stack = error.stack?.replace(error.message, () => said.errmsg);
    error.message = said.errmsg;
  }
  throw error;
}

/** Up to 6.3 a connection calls back, and gives no promise. */
function patchCommands({ prototype }: any, driver: unknown): void {
  patchMethod(prototype, 'command', (connection, original, [ns, command, options, ...rest]) => {
    const callback = rest.find((each) => typeof each === 'function' && !/^class\b/.test(String(each)));
    const send: Send = (database, changed, edit) => {
      const sent = command.ops ? { ...changed, ops: command.ops } : changed;
      const args = [new ns.constructor(database, ns.collection), sent, options];
      const replying: Promise<unknown> = callback
        ? new Promise((resolve, reject) =>
            original(...args, (error: unknown, reply: unknown) => (error ? reject(error) : resolve(reply))),
          )
        : original(...args, ...rest);
      if (!edit) return replying;
      return replying.then(
        (reply) => editReply(reply, command, edit),
        (error: unknown) => editError(error, edit),
      );
    };
    const isApps = connection.id !== '<monitor>' && !own.has(options?.session?.client);
    const result = isApps
      ? first(
          (watcher) =>
            watcher.run(
              {
                database: ns.db,
                command: withPlainLists(command),
                driver,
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
  patchCommands(load('./lib/cmap/connection.js').Connection, driver);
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

/** The cluster time from which a change stream with these options starts. A token has it after its first byte. */
export function startOf(options: Document | undefined): bigint | undefined {
  const token = (options?.resumeAfter ?? options?.startAfter)?._data;
  if (typeof token === 'string' && /^82[\da-f]{16}/i.test(token)) return BigInt(`0x${token.slice(2, 18)}`);
  return options?.startAtOperationTime?.toBigInt?.();
}

export function startingAt(options: Document, time: bigint, { driver }: Sending): Document {
  const { resumeAfter: _, startAfter: __, ...others } = options;
  return { ...others, startAtOperationTime: new driver.Timestamp(time) };
}

/** An error after which the driver opens a change stream again, and tells nobody. */
export const resumableError = ({ driver }: Sending): Error =>
  new driver.MongoServerError({ message: 'cursor not found', code: 43, codeName: 'CursorNotFound' });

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
