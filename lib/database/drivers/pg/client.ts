// node-postgres's private parts: the state of a client and of its pool. Checked against pg 8.5, 8.11 and 8.23.
import { TestbedError } from '../../../core/errors.js';
import { wrapMethod } from '../../../node/patch.js';
import { literal } from '../../sql/postgres-quote.js';
import type { Address, Client, ClientQuery, Connection, Library, Channel, Target } from '../driver.js';
import { optionsOf, PgConnection } from './connection.js';
import { NamedStatements } from './named-statements.js';
import { statusAfter, type TransactionStatus } from './transaction-status.js';

type Callback = (error: any, result?: unknown) => void;

const TIMEOUTS = ['statement_timeout', 'lock_timeout', 'idle_in_transaction_session_timeout'];

export function addressOfClient({ connectionParameters }: any): Address {
  const { host, port, database, user, password } = connectionParameters;
  const address = { family: 'postgres' as const, port, database, user, password };
  return host.startsWith('/')
    ? { ...address, host: 'localhost', path: `${host.replace(/\/+$/, '')}/.s.PGSQL.${port}` }
    : { ...address, host };
}

/** The settings in `options`, such as `-c search_path=a --work-mem=1MB`, and those that pg has names for. */
function startupSettings(parameters: any): Array<[string, string]> {
  const options = String(parameters.options ?? '').matchAll(/(?:-c\s*|--)([\w.-]+)=((?:\\.|\S)*)/g);
  return [
    ...Array.from(options, ([, name = '', value = '']): [string, string] => [
      name.replaceAll('-', '_'),
      value.replace(/\\(.)/g, '$1'),
    ]),
    ...[...TIMEOUTS, 'application_name']
      .filter((name) => parameters[name])
      .map((name): [string, string] => [name, String(parameters[name])]),
  ];
}

/** Runs a cursor, a stream or a `Query` object, until the server is ready for the next statement. */
function submit(connection: PgConnection, stream: any): Promise<unknown> {
  return new Promise((resolve, reject) => {
    const settle = (method: string, then: (first: unknown) => void): void =>
      wrapMethod(stream, method, (original) => (first: unknown, ...rest: unknown[]) => {
        connection.stream = undefined;
        then(first);
        return original.call(stream, first, ...rest);
      });
    settle('handleReadyForQuery', () => resolve({ rows: [], rowCount: null }));
    settle('handleError', reject);
    connection.raw.query((connection.stream = stream));
  });
}

/** As pg does it, so that the stack leads to the caller and not to the socket. */
function throwToCaller(error: Error): never {
  if (!(error instanceof TestbedError)) Error.captureStackTrace(error);
  throw error;
}

/** A `pg.Client` of the app. */
export class PgClient implements Client {
  readonly address: Address;
  channel: Channel | undefined;
  readonly #named = new NamedStatements();
  /** The callbacks of the statements that are under way. */
  readonly #unanswered = new Set<Callback>();
  #status: TransactionStatus = 'I';

  constructor(
    readonly handle: any,
    readonly library: Library,
    readonly pool: any,
    private readonly module: any,
  ) {
    this.address = addressOfClient(handle);
  }

  get startup(): string[] {
    return startupSettings(this.handle.connectionParameters).map(
      ([name, value]) => `SELECT set_config('${name}', ${literal(value)}, false)`,
    );
  }

  get isIdle(): boolean {
    return !!this.pool?._idle.some(({ client }: any) => client === this.handle);
  }

  async open(target: Target | undefined, { isShared }: { isShared: boolean }): Promise<Connection> {
    const { handle, pool } = this;
    const parameters = handle.connectionParameters;
    const own = {
      ...pool?.options,
      connectionString: undefined,
      ...parameters,
      password: parameters.password,
    };
    const { binary, client_encoding, replication } = parameters;
    const raw = new this.module.Client(
      target
        ? { binary, client_encoding, replication, ...optionsOf(target.location, target.database) }
        : { ...own, query_timeout: undefined, pipeline: false },
    );
    const ours = raw.connectionParameters;
    // A shared connection gets each client's settings when that client's turn comes.
    for (const name of [...TIMEOUTS, 'application_name', 'fallback_application_name'])
      ours[name] = isShared ? undefined : parameters[name] || ours[name];
    // The last of two settings wins, so a role that the app asks for stays.
    const options = [
      target?.role && `-c role=${target.role.replace(/[\s\\]/g, '\\$&')}`,
      target && ours.options,
    ];
    ours.options = [...options, !isShared && parameters.options].filter(Boolean).join(' ');
    const connection = new PgConnection(
      raw,
      isShared ? { isShared } : { onLost: (error) => this.#lost(error) },
    );
    if (!isShared) connection.listener = handle;
    await raw.connect();
    return connection;
  }

  /** An idle client just connects again. One that is in use learns of it, as in production. */
  #lost(error: Error): void {
    const { handle } = this;
    if (this.isIdle || handle.listenerCount('error') === 0) return;
    handle._queryable = false;
    handle.emit('error', error);
    // The server's last message is one error, and the end of the socket is another.
    if ('severity' in error && handle.listenerCount('error') > 0)
      handle.emit('error', new Error('Connection terminated unexpectedly'));
    handle.emit('end');
  }

  evict(): void {
    this.pool._remove(this.handle);
  }

  /** A shared connection is in the test's transaction at all times, and a busy one has yet to say. */
  get transactionStatus(): TransactionStatus {
    const connection = this.channel?.connection as PgConnection | undefined;
    return connection?.isShared === false && connection.raw.readyForQuery
      ? connection.raw._txStatus
      : this.#status;
  }

  /** What `client.query` does with the same arguments. */
  query(config: any, values: any, callback: any): unknown {
    if (typeof values === 'function') [values, callback] = [undefined, values];
    if (typeof config.submit === 'function') return this.#stream(config, callback);
    const done = callback ?? config.callback;
    if (done && typeof done !== 'function') throw new TypeError('callback is not a function');
    const run = (answer: Callback): void =>
      this.#run(config, this.#queryOf(config), values ?? config.values, answer);
    if (done) return run(done);
    return new Promise((resolve, reject) =>
      run((error, result) => (error ? reject(error) : resolve(result))),
    ).catch(throwToCaller);
  }

  /** What `client.end` does to the connection. Only a pipeline waits for its statements. */
  async end(channel: Channel): Promise<void> {
    const waits = !!this.handle.pipeline;
    await channel.close({ now: !waits });
    if (!waits) for (const answer of this.#unanswered) answer(new Error('Connection terminated'));
  }

  /** Why pg would not send this, if it would not. */
  #refusal(config: any): string | undefined {
    const { _ending, _queryable, pipeline } = this.handle;
    if (pipeline && config.submit && !(config instanceof this.module.Query))
      return 'Custom query classes such as pg-cursor and pg-query-stream are not supported in pipeline mode';
    if (pipeline && config.rows) return 'The `rows` option is not supported in pipeline mode';
    if (!_queryable) return 'Client has encountered a connection error and is not queryable';
    return _ending ? 'Client was closed and is not queryable' : undefined;
  }

  #run(config: any, query: ClientQuery, values: unknown, done: Callback): void {
    const { handle, channel } = this;
    const refusal = this.#refusal(config);
    if (refusal || !channel) return void Promise.resolve(new Error(refusal)).then(done);
    const run = (): Promise<unknown> => channel.run(query, values);
    const running = config.name && !query.streams ? this.#named.use(config.name, query.text, run) : run();
    const answer: Callback = (...outcome) => {
      if (!this.#unanswered.delete(answer)) return;
      this.#status = statusAfter(this.#status, query.text, { failed: !!outcome[0] });
      handle.readyForQuery = this.#unanswered.size === 0;
      done(...outcome);
      if (this.#unanswered.size === 0 && (!handle._ending || handle.pipeline)) handle.emit('drain');
    };
    this.#unanswered.add(answer);
    handle.readyForQuery = false;
    running.then(
      (result) => answer(null, result),
      (error: Error) => answer(this.#asOfServer(error)),
    );
  }

  /** An error that the library has given in the server's place gets the class of the server's. */
  #asOfServer(error: Error & { code?: string }): Error {
    const { DatabaseError } = this.module;
    if (!DatabaseError || error?.name !== 'Error' || !/^\d\w{4}$/.test(error.code ?? '')) return error;
    return Object.assign(new DatabaseError(error.message, 0, 'error'), { severity: 'ERROR' }, error);
  }

  /** The client's own parsers, time-out and listeners apply, whichever connection it gets. */
  #sendAsOwn<T>(connection: Connection, send: (raw: any) => T): T {
    const { handle } = this;
    const { raw } = Object.assign(connection as PgConnection, { listener: handle });
    raw._types = handle._types;
    raw.binary = handle.binary;
    raw.connectionParameters.query_timeout = handle.connectionParameters.query_timeout;
    try {
      return send(raw);
    } finally {
      raw.connectionParameters.query_timeout = undefined;
    }
  }

  #queryOf(config: any): ClientQuery {
    if (typeof config === 'string')
      return {
        text: config,
        send: (connection, text, values) => this.#sendAsOwn(connection, (raw) => raw.query(text, values)),
      };
    const { name } = config;
    const given: string | undefined = config.text ?? (name && this.#named.textOf(name));
    // Two clients may have one name for different statements.
    const unnamed = name && { name: undefined, queryMode: 'extended' };
    return {
      text: given ?? '',
      send: (connection, text, values) =>
        this.#sendAsOwn(connection, (raw) =>
          raw.query({
            ...config,
            text: given === undefined && !name ? undefined : text,
            values,
            callback: undefined,
            ...(connection.isShared && unnamed),
          }),
        ),
    };
  }

  #stream(stream: any, callback: unknown): unknown {
    const holder = stream.cursor ?? stream;
    let submitted = false;
    stream.callback ??= callback;
    const send: ClientQuery['send'] = (connection, text) => {
      submitted = true;
      if (holder.text) holder.text = text;
      return this.#sendAsOwn(connection, () => submit(connection as PgConnection, stream));
    };
    this.#run(stream, { text: holder.text ?? 'COPY', streams: true, send }, holder.values, (error) => {
      if (error && !submitted) stream.handleError(error, this.handle.connection);
    });
    return stream;
  }
}
