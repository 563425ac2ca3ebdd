// mysql2's private parts: commands, and the state of a connection and of its pool. Checked against 3.27.
import { EventEmitter } from 'node:events';
import { statementOf } from '../../sql/statement.js';
import type { Address, Client, ClientQuery, Connection, Library, Channel, Target } from '../driver.js';
import { called, configOf, movedConfig, MULTI_STATEMENTS, MysqlConnection } from './connection.js';

export function addressOfConfig({ host, port, socketPath, database, user, password }: any): Address {
  const address = { family: 'mysql' as const, database: database || undefined, user, password };
  return socketPath
    ? { ...address, host: 'localhost', port: 0, path: socketPath }
    : { ...address, host, port };
}

/** What the server answers to a client that has not asked for `multipleStatements`. */
function secondStatement(): Error {
  const details = { code: 'ER_PARSE_ERROR', errno: 1064, sqlState: '42000' };
  return Object.assign(new Error('You have an error in your SQL syntax, at its second statement'), details);
}

/** A mysql2 `Connection` of the app. */
export class MysqlClient implements Client {
  readonly address: Address;
  readonly pool: any;
  channel: Channel | undefined;
  #sharedConfig: { to: Connection; config: object } | undefined;

  constructor(
    readonly handle: any,
    readonly config: any,
    readonly library: Library,
    private readonly module: any,
  ) {
    this.address = addressOfConfig(config);
    this.pool = config.pool;
  }

  get startup(): string[] {
    const same = ['client', 'results'].map((name) => `character_set_${name} = @@character_set_connection`);
    return [`SET collation_connection = ${Number(this.config.charsetNumber)}`, `SET ${same.join(', ')}`];
  }

  get isIdle(): boolean {
    return !!this.pool?._freeConnections.toArray().includes(this.handle);
  }

  async open(target: Target | undefined, { isShared }: { isShared: boolean }): Promise<Connection> {
    const { module, handle } = this;
    const config = movedConfig(this.config, target && configOf(module, target.location, target.database));
    if (isShared) config.clientFlags |= MULTI_STATEMENTS;
    // An idle client just connects again. One that is in use learns of it, as in production.
    const onLost = (error: Error): unknown =>
      this.isIdle || (handle.listenerCount('error') && handle._notifyError(error));
    const connection = new MysqlConnection(module, config, {
      isShared,
      onLost: isShared ? undefined : onLost,
      afterReset: this.startup,
    });
    await connection.connected;
    return connection;
  }

  evict(): void {
    this.handle.destroy();
  }

  /** The client's own options format its values and read its rows, whichever connection they come from. */
  async #withOwnConfig(connection: Connection, text: string, send: (raw: any) => unknown): Promise<unknown> {
    const raw = connection.raw as any;
    if (!connection.isShared) return send(raw);
    if (!(this.config.clientFlags & MULTI_STATEMENTS) && statementOf(text, 'mysql').parts)
      throw secondStatement();
    const own = raw.config;
    // A copy, as mysql2 notes a change of the character set in it.
    if (this.#sharedConfig?.to !== connection)
      this.#sharedConfig = { to: connection, config: movedConfig(this.config) };
    raw.config = this.#sharedConfig.config;
    try {
      return await send(raw);
    } finally {
      raw.config = own;
    }
  }

  #run(query: ClientQuery, values: unknown): Promise<any> {
    if (!this.handle._closing) return this.channel!.run(query, values);
    const error = new Error("Can't add new command when connection is in closed state");
    return Promise.reject(Object.assign(error, { fatal: true }));
  }

  /** What `query` or `execute` does with the command that mysql2 has made of its arguments. */
  send(method: 'query' | 'execute', command: any, options: any): unknown {
    // A name that is given as a value has to be seen, as it may be that of the configured database.
    if (method === 'query' && options.sql.includes('??'))
      options = { ...options, sql: this.handle.format(options.sql, options.values ?? []), values: undefined };
    if (!command.onResult) return this.#stream(method, command, options);
    const send: ClientQuery['send'] = (connection, sql, values) =>
      this.#withOwnConfig(connection, sql, (raw) =>
        called((done) => raw[method]({ ...options, sql, values }, done)),
      );
    const finish = (...outcome: unknown[]): void => {
      try {
        command.onResult(...outcome);
      } finally {
        command.emit('end');
      }
    };
    this.#run({ text: options.sql, send }, options.values).then((result) => finish(null, ...result), finish);
    return command;
  }

  #stream(method: 'query' | 'execute', command: any, options: any): unknown {
    const relay = (connection: MysqlConnection, real: EventEmitter): Promise<unknown> =>
      new Promise((resolve, reject) => {
        // The command's stream() pauses and resumes this connection.
        command._connection = connection.raw;
        connection.stream = real;
        for (const event of ['fields', 'result']) real.on(event, (...args) => command.emit(event, ...args));
        real.on('error', reject).on('end', () => resolve([[], []]));
      }).finally(() => (connection.stream = undefined));
    const send: ClientQuery['send'] = (connection, sql, values) =>
      this.#withOwnConfig(connection, sql, (raw) =>
        relay(connection as MysqlConnection, raw[method]({ ...options, sql, values })),
      );
    void this.#run({ text: options.sql, streams: true, send }, options.values)
      .catch((error: unknown) => command.emit('error', error))
      .finally(() => command.emit('end'));
    return command;
  }

  /** A statement is prepared where it is run, as the connection may be another one by then. */
  prepare(options: any, callback: any): unknown {
    const sql = options.sql ?? options;
    const execute = (values: unknown, done: unknown): unknown => this.handle.execute(sql, values, done);
    void Promise.resolve().then(() =>
      callback?.(null, { query: sql, columns: [], parameters: [], execute, close() {} }),
    );
    return new EventEmitter();
  }
}
