// node-postgres's private parts: how clients and pools connect. Checked against pg 8.5, 8.11 and 8.23.
import { dirname } from 'node:path';
import { asOwnWait, withRealTicks } from '../../../node/real-time.js';
import { inCallersContext } from '../../../core/origin.js';
import { hooks } from '../../../fence/hooks.js';
import { onAssignment, patchMethod } from '../../../internals/prototypes.js';
import type { Routing, Driver, Library, Channel } from '../driver.js';
import { addressOfClient, PgClient } from './client.js';
import { pgControl, realClients } from './connection.js';

const clients = new WeakMap<object, PgClient>();

/** The pool that is connecting a client just now. */
let connecting: object | undefined;

/** What the app reads of its client's connection is read of the real one. */
function takeOver(client: PgClient, channel: Channel): void {
  const { handle } = client;
  client.channel = channel;
  clients.set(handle, client);
  handle._connecting = true;
  for (const key of ['processID', 'secretKey', 'connection']) {
    const own = handle[key];
    Object.defineProperty(handle, key, {
      get: () => (channel.connection?.raw as any)?.[key] ?? own,
      set() {},
    });
  }
  Object.defineProperty(handle, '_txStatus', { get: () => client.transactionStatus, set() {} });
}

function patchClient(module: any, library: Library, routing: Routing): void {
  const { prototype } = module.Client;
  patchMethod(prototype, 'connect', (handle, connect, [callback]) => {
    if (realClients.has(handle) || handle._connecting || handle._connected) return connect();
    const client = new PgClient(handle, library, connecting, module);
    let connected: Promise<unknown>;
    try {
      const channel = routing.answer(client);
      if (!channel) return hooks.asChecked(connect);
      takeOver(client, channel);
      connected = channel.ready().then(() => {
        Object.assign(handle, { _connecting: false, _connected: true, readyForQuery: true }).emit('connect');
        return handle;
      });
    } catch (error) {
      connected = Promise.reject(error);
    }
    return callback ? void connected.then(() => callback(null, handle), callback) : connected;
  });

  patchMethod(prototype, 'query', (handle, query, [config, values, callback]) => {
    if (realClients.has(handle) || config === undefined || config === null) return query();
    const client = clients.get(handle);
    if (client) return client.query(config, values, callback);
    // A client takes statements before its connect(), and they must not wait where only a real one would send them.
    if (!handle._connecting && !handle._connected && !handle._ending)
      return early(handle, query, config, values, callback);
    try {
      routing.check(
        addressOfClient(handle),
        String(config.text ?? config.cursor?.text ?? config),
        handle.connection.stream,
      );
    } catch (error) {
      const done = [values, callback, config.callback].find((each) => typeof each === 'function');
      if (config.submit) throw error;
      return done ? void Promise.resolve(error).then(done) : Promise.reject(error);
    }
    return query();
  });

  patchMethod(prototype, 'end', (handle, end, [callback]) => {
    const client = clients.get(handle);
    if (!client?.channel) return end();
    const first = !handle._ending;
    handle._ending = true;
    const ended = client.end(client.channel).then(() => {
      handle._ended = true;
      if (first) handle.emit('end');
    });
    return callback ? void ended.then(callback) : ended;
  });

  for (const method of ['ref', 'unref'].filter((name) => name in prototype))
    patchMethod(prototype, method, (handle, original) => (clients.has(handle) ? undefined : original()));
}

function early(handle: any, query: () => unknown, config: any, values: unknown, callback: unknown): unknown {
  const later = new Promise((resolve) =>
    handle.once('connect', () =>
      resolve(clients.has(handle) ? handle.query(config, values, callback) : query()),
    ),
  );
  if (config.submit) return config;
  return [values, callback, config.callback].some((each) => typeof each === 'function') ? undefined : later;
}

function patchPool(prototype: any, library: Library, routing: Routing): void {
  onAssignment(prototype, 'options', (pool, options) =>
    routing.announce(pool, library, () => library.addressOf(options)),
  );
  // A waiting caller is called back by the one that releases, and has to keep its own request and test.
  patchMethod(prototype, 'connect', (_, connect, [callback]) =>
    withRealTicks(() => (callback ? connect(inCallersContext(callback)) : connect())),
  );
  patchMethod(prototype, 'newClient', (pool, newClient) => {
    connecting = pool;
    try {
      return newClient();
    } finally {
      connecting = undefined;
    }
  });
  patchMethod(prototype, '_release', (_, release, [handle]) => {
    clients.get(handle)?.channel?.release();
    // Its idle timer is no work of the app.
    return asOwnWait(release);
  });
}

const patchedPools = new WeakSet<object>();

export const pg: Driver = {
  packageName: 'pg',
  install(module: any, routing) {
    const { Client, Pool } = module;
    const library: Library = {
      family: 'postgres',
      addressOf: (options) => addressOfClient(new Client({ ...options, stream: undefined })),
      client: (address) =>
        new PgClient(
          new Client(address && { ...address, host: address.path ? dirname(address.path) : address.host }),
          library,
          undefined,
          module,
        ),
      control: (location, database) => pgControl(Client, location, database),
    };
    patchClient(module, library, routing);
    // Two copies of pg may have one copy of pg-pool.
    const pools = Object.getPrototypeOf(Pool.prototype);
    if (!patchedPools.has(pools)) patchPool(pools, library, routing);
    patchedPools.add(pools);
    return library;
  },
};
