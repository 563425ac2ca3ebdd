// mysql2's private parts: how connections and pools connect. Checked against 3.27.
import { PassThrough } from 'node:stream';
import { clearTimeout } from 'node:timers';
import { withRealTicks } from '../../../node/real-time.js';
import { TestbedError } from '../../../core/errors.js';
import { inCallersContext } from '../../../core/origin.js';
import { assign } from '../../../node/patch.js';
import { hooks } from '../../../fence/hooks.js';
import { onAssignment, patchMethod } from '../../../internals/prototypes.js';
import type { Routing, Driver, Library, Channel } from '../driver.js';
import { addressOfConfig, MysqlClient } from './client.js';
import { mysqlControl, real } from './connection.js';

const clients = new WeakMap<object, MysqlClient>();

/** The prototype that has a method, which newer versions keep in a base class. */
function ownerOf(prototype: any, method: string): any {
  return Object.hasOwn(prototype, method) ? prototype : ownerOf(Object.getPrototypeOf(prototype), method);
}

/** Answers a command that is no statement. The constructor's handshake is one, and needs no answer. */
function obey(client: MysqlClient, command: any): unknown {
  const { address, channel, handle } = client;
  const steps: Record<string, () => unknown> = {
    ClientHandshake: () => {},
    Ping: () => {},
    Quit: () => channel?.close({ now: false }).then(() => handle.close()),
    ResetConnection: () => client.startAnew(),
    ChangeUser() {
      if (command.database !== address.database)
        throw new TestbedError(
          `cannot follow changeUser() to another database. Give that one a client of its own.`,
        );
      client.startAnew(command.charsetNumber);
    },
  };
  const { name } = command.constructor;
  const refuse = (): never => {
    throw new TestbedError(`cannot isolate mysql2's ${name} command.`);
  };
  // At once, so that the step keeps its place among the statements.
  const step = new Promise((resolve) => resolve((steps[name] ?? refuse)()));
  client.answerInTurn(step, (error) => (error ? command.onResult?.(error) : command.onResult?.()));
  return command;
}

/** After `end()` or an error, mysql2 refuses each command by itself. */
const isClosed = (handle: any): boolean => handle.addCommand === handle._addCommandClosedState;

/** Whether `execute` throws for these values, before it sends anything. */
function cannotBind(handle: any, options: object): boolean {
  const resolved: any = { ...options };
  handle._resolveNamedPlaceholders(resolved);
  const { values } = resolved;
  const isBad = (value: unknown): boolean => value === undefined || typeof value === 'function';
  return !!values && (!Array.isArray(values) || values.some(isBad));
}

/** Runs inside the constructor, which goes on to connect: it gets a stream that leads nowhere. */
function takeOver(client: MysqlClient, channel: Channel | undefined, refusal?: unknown): void {
  const { handle, config } = client;
  client.channel = channel;
  if (channel) clients.set(handle, client);
  const restore = assign(config, 'stream', () => (restore(), new PassThrough()));
  assign(handle, 'addCommand', (command: unknown) => obey(client, command));
  for (const key of ['threadId', 'serverStatus'])
    Object.defineProperty(handle, key, {
      get: () => (channel?.connection?.raw as any)?.[key] ?? 0,
      set() {},
    });
  Promise.resolve()
    .then(() => {
      clearTimeout(handle.connectTimeout);
      return channel ? channel.ready() : Promise.reject(refusal);
    })
    .then(
      () => {
        const handshake = (channel?.connection?.raw as any)?._handshakePacket ?? {};
        Object.assign(handle, { authorized: true, _handshakePacket: handshake }).emit('connect', handshake);
      },
      (error: Error) => {
        handle._fatalError = Object.assign(error, { fatal: true });
        handle._closing = true;
        if (handle.listenerCount('error') > 0) handle.emit('error', error);
      },
    );
}

function patchConnection(module: any, library: Library, routing: Routing): void {
  const { Connection } = module;
  const prototype = ownerOf(Connection.prototype, 'query');
  const check = (handle: any, sql: string): void =>
    routing.check(addressOfConfig(handle.config), sql, handle.stream);
  onAssignment(prototype, 'config', (handle, config) => {
    if (real.has(config) || config.isServer) return;
    const client = new MysqlClient(handle, config, library, module);
    try {
      const channel = routing.answer(client);
      if (channel) takeOver(client, channel);
      else hooks.markChecked();
    } catch (error) {
      takeOver(client, undefined, error);
    }
  });

  for (const method of ['query', 'execute'] as const) {
    patchMethod(prototype, method, (handle, original, [sql, values, callback]) => {
      if (real.has(handle)) return original();
      const client = clients.get(handle);
      const command = sql._queryOptions ? sql : Connection.createQuery(sql, values, callback, handle.config);
      const options = { ...command._queryOptions, sql: command.sql, values: command.values };
      // Of two lists of values, `execute` takes the one in its options, and `query` the other.
      if (method === 'execute') options.values = sql.values || options.values;
      if (client) {
        const isRefused = isClosed(handle) || (method === 'execute' && cannotBind(handle, options));
        return isRefused ? original() : client.send(method, command, options);
      }
      try {
        if (handle._fatalError) throw handle._fatalError;
        const text = options.sql.includes('??') ? handle.format(options.sql, options.values) : options.sql;
        check(handle, text);
      } catch (error) {
        if (!command.onResult) throw error;
        void Promise.resolve().then(() => (command.onResult(error), command.emit('end')));
        return command;
      }
      return original();
    });
  }

  patchMethod(prototype, 'prepare', (handle, prepare, [options, callback]) => {
    const client = clients.get(handle);
    if (client) return isClosed(handle) ? prepare() : client.prepare(options, callback);
    if (!real.has(handle)) check(handle, options.sql ?? options);
    return prepare();
  });
  patchMethod(prototype, 'changeUser', (handle, changeUser, [options]) => {
    if (!clients.has(handle) && options?.database) check(handle, `USE ${handle.escapeId(options.database)}`);
    return changeUser();
  });
  patchMethod(prototype, 'close', (handle, close) => {
    void clients.get(handle)?.channel?.close({ now: true });
    return close();
  });
  for (const method of ['pause', 'resume']) {
    patchMethod(prototype, method, (handle, original) => {
      const channel = clients.get(handle)?.channel;
      return channel ? (channel.connection?.raw as any)?.[method]() : original();
    });
  }
}

function patchPool(module: any, library: Library, routing: Routing): void {
  const prototype = ownerOf(module.Pool.prototype, 'getConnection');
  onAssignment(prototype, 'config', (pool, config) =>
    routing.announce(pool, library, () => addressOfConfig(config.connectionConfig)),
  );
  // A waiting caller is called back by the one that releases, and has to keep its own request and test.
  patchMethod(prototype, 'getConnection', (_, get, [callback]) =>
    withRealTicks(() => get(inCallersContext(callback))),
  );
  patchMethod(prototype, 'releaseConnection', (_, release, [handle]) => {
    clients.get(handle)?.channel?.release();
    return withRealTicks(() => release());
  });
}

export const mysql2: Driver = {
  packageName: 'mysql2',
  install(module: any, routing) {
    const library: Library = {
      family: 'mysql',
      addressOf: ({ uri, host, port, socketPath, database, user, password }: any) =>
        addressOfConfig(
          new module.ConnectionConfig({ uri, host, port, socketPath, database, user, password }),
        ),
      client(address) {
        const { host, port, path: socketPath, database, user, password } = address ?? {};
        const options = {
          host,
          port,
          socketPath,
          database,
          user,
          password,
          supportBigNumbers: true,
          bigNumberStrings: true,
        };
        return new MysqlClient(
          { listenerCount: () => 0 },
          new module.ConnectionConfig(options),
          library,
          module,
        );
      },
      control: (location, database) => mysqlControl(module, location, database),
    };
    patchConnection(module, library, routing);
    patchPool(module, library, routing);
    return library;
  },
};
