// mysql2's private parts: commands, and the state of a connection and of its pool. Checked against 3.27.
import { EventEmitter } from 'node:events';
import { origin } from '../../../core/origin.js';
import { assign } from '../../../node/patch.js';
import { statementOf } from '../../sql/statement.js';
import type { Address, Client, ClientQuery, Connection, Library, Channel, Target } from '../driver.js';
import { called, configOf, movedConfig, MULTI_STATEMENTS, MysqlConnection } from './connection.js';
import { described, describing, heldBy } from './prepared.js';

export function addressOfConfig({ host, port, socketPath, database, user, password }: any): Address {
  const address = { family: 'mysql' as const, database: database || undefined, user, password };
  return socketPath
    ? { ...address, host: 'localhost', port: 0, path: socketPath }
    : { ...address, host, port };
}

/** Sends a text whose values are in it already, and that the app's `queryFormat` must not get a second time. */
function sendFormatted(raw: any, send: () => EventEmitter): EventEmitter {
  const restore = assign(raw, 'format', (sql: string) => sql);
  try {
    return send();
  } finally {
    restore();
  }
}

/** Gives mysql2's command for a statement on a real connection. */
type Start = (raw: any, sql: string, values: unknown, done?: unknown) => EventEmitter;

/** A mysql2 `Connection` of the app. */
export class MysqlClient implements Client {
  readonly address: Address;
  readonly pool: any;
  channel: Channel | undefined;
  #sharedConfig: { to: Connection; config: object } | undefined;
  /** Settles when the last command so far has been answered. */
  #last: Promise<unknown> = Promise.resolve();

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
    // A shared connection takes several statements. Asked to prepare them, it answers as the client's own would.
    if (!(this.config.clientFlags & MULTI_STATEMENTS) && statementOf(text, 'mysql').parts)
      await described(raw, text);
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
    if (this.channel && !this.handle._closing) return this.channel.run(query, values);
    const error = new Error("Can't add new command when connection is in closed state");
    return Promise.reject(Object.assign(error, { fatal: true }));
  }

  /** Answers a command that needs no statement, after those that came before it. */
  answerInTurn(work: Promise<unknown>, answer: (error?: unknown) => void): void {
    const [outcome, earlier] = [Promise.allSettled([work]), this.#last];
    this.#last = earlier.then(() => outcome);
    void this.#last.then(() => work).then(() => answer(), answer);
  }

  /** What `changeUser` and `reset` leave of the session. */
  startAnew(charsetNumber: number = this.config.charsetNumber): void {
    this.config.charsetNumber = charsetNumber;
    this.#sharedConfig = undefined;
    this.channel?.forget();
  }

  /** What `query` or `execute` does with the command that mysql2 has made of its arguments. */
  send(method: 'query' | 'execute', command: any, given: any): unknown {
    // A name that is given as a value has to be seen, as it may be that of the configured database.
    const isFormatted = method === 'query' && given.sql.includes('??');
    const options = isFormatted
      ? {
          ...given,
          sql: this.handle.format(given.sql, given.values ?? [], given.namedPlaceholders),
          values: undefined,
          namedPlaceholders: false,
        }
      : given;
    const start: Start = (raw, sql, values, done) => {
      const send = (): EventEmitter => raw[method]({ ...options, sql, values }, done);
      const real: any = isFormatted ? sendFormatted(raw, send) : send();
      command.sql = real.sql;
      return real.on('fields', (...args: unknown[]) => command.emit('fields', ...args));
    };
    if (!command.onResult) return this.#stream(command, options, start);
    const send: ClientQuery['send'] = (connection, sql, values) =>
      this.#withOwnConfig(connection, options.sql, (raw) => called((done) => start(raw, sql, values, done)));
    const finish = (...outcome: unknown[]): void => {
      try {
        command.onResult(...outcome);
      } finally {
        command.emit('end');
      }
    };
    const running = this.#run({ text: options.sql, send }, options.values);
    running.then((result) => finish(null, ...result), finish);
    this.#last = running.catch(() => {});
    return command;
  }

  #stream(command: any, options: any, start: Start): unknown {
    const relay = (connection: MysqlConnection, real: EventEmitter): Promise<unknown> =>
      new Promise((resolve, reject) => {
        // The command's stream() pauses and resumes this connection.
        command._connection = connection.raw;
        connection.stream = real;
        real.on('result', (...args) => command.emit('result', ...args));
        real.on('error', reject).on('end', () => resolve([[], []]));
      }).finally(() => (connection.stream = undefined));
    const send: ClientQuery['send'] = (connection, sql, values) =>
      this.#withOwnConfig(connection, options.sql, (raw) =>
        relay(connection as MysqlConnection, start(raw, sql, values)),
      );
    const running = this.#run({ text: options.sql, streams: true, send }, options.values);
    void running.catch((error: unknown) => command.emit('error', error)).finally(() => command.emit('end'));
    this.#last = running.catch(() => {});
    return command;
  }

  /** What `prepare` does. It runs nothing, so it is no query of the test. */
  prepare(options: any, callback: any): unknown {
    const [sql, command] = [options.sql ?? options, new EventEmitter()];
    let statement: unknown;
    const query = describing(sql, async (connection, text) => {
      statement = await this.#withOwnConfig(connection, text, (raw) => described(raw, text));
    });
    const running = origin.run({ ...origin.getStore(), internal: true }, () => this.#run(query, undefined));
    void running
      .then(
        () => callback?.(null, heldBy(this.handle, statement, sql)),
        (error: unknown) => (callback ? callback(error) : command.emit('error', error)),
      )
      .finally(() => command.emit('end'));
    this.#last = running.catch(() => {});
    return command;
  }
}
