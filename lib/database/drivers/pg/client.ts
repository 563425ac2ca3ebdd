// node-postgres's private parts: the state of a client and of its pool. Checked against pg 8.5, 8.11 and 8.23.
import { wrapMethod } from '../../../node/patch.js';
import { literal } from '../../sql/postgres-quote.js';
import type { Address, Client, ClientQuery, Connection, Library, Channel, Target } from '../driver.js';
import { optionsOf, PgConnection } from './connection.js';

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
    ...Array.from(options, ([, name, value]): [string, string] => [
      name!.replaceAll('-', '_'),
      value!.replace(/\\(.)/g, '$1'),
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

/** A `pg.Client` of the app. */
export class PgClient implements Client {
  readonly address: Address;
  channel: Channel | undefined;
  /** By name: a client may leave out the text of a statement that it has prepared. */
  readonly #prepared = new Map<string, string>();

  constructor(
    readonly handle: any,
    readonly library: Library,
    readonly pool: any,
    private readonly RealClient: any,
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
    const { binary, client_encoding, replication, query_timeout } = parameters;
    const raw = new this.RealClient(
      target
        ? {
            binary,
            client_encoding,
            replication,
            query_timeout,
            ...optionsOf(target.location, target.database),
          }
        : { ...own, pipeline: false },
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
    if (!isShared) {
      for (const event of ['notification', 'notice'])
        raw.on(event, (message: unknown) => handle.emit(event, message));
    }
    await raw.connect();
    return connection;
  }

  /** An idle client just connects again. One that is in use learns of it, as in production. */
  #lost(error: Error): void {
    const { handle } = this;
    if (this.isIdle || handle.listenerCount('error') === 0) return;
    handle._queryable = false;
    handle.emit('error', error);
    handle.emit('end');
  }

  evict(): void {
    this.pool._remove(this.handle);
  }

  /** What `client.query` does with the same arguments. */
  query(config: any, values: any, callback: any): unknown {
    if (typeof values === 'function') [values, callback] = [undefined, values];
    if (typeof config.submit === 'function') return this.#stream(config, callback);
    const done = callback ?? config.callback;
    const result = this.#run(this.#queryOf(config), values ?? config.values);
    return done ? void result.then((value) => done(null, value), done) : result;
  }

  #run(query: ClientQuery, values: unknown): Promise<unknown> {
    const { _ending, _queryable } = this.handle;
    if (!_ending && _queryable) return this.channel!.run(query, values);
    const state = _ending ? 'was closed' : 'has encountered a connection error';
    return Promise.reject(new Error(`Client ${state} and is not queryable`));
  }

  /** The client's own type parsers read its rows, whichever connection they come from. */
  #withOwnParsers(connection: Connection): any {
    const raw = connection.raw as any;
    return raw._types === this.handle._types
      ? raw
      : Object.assign(raw, {
          _types: this.handle._types,
          binary: this.handle.binary,
        });
  }

  #queryOf(config: any): ClientQuery {
    if (typeof config === 'string')
      return {
        text: config,
        send: (connection, text, values) => this.#withOwnParsers(connection).query(text, values),
      };
    const { name } = config;
    if (name && config.text) this.#prepared.set(name, config.text);
    return {
      text: config.text ?? this.#prepared.get(name) ?? '',
      send: (connection, text, values) =>
        // Two clients may have one name for different statements.
        this.#withOwnParsers(connection).query({
          ...config,
          text,
          values,
          name: connection.isShared ? undefined : name,
          callback: undefined,
        }),
    };
  }

  #stream(stream: any, callback: unknown): unknown {
    const holder = stream.cursor ?? stream;
    let submitted = false;
    stream.callback ??= callback;
    const send: ClientQuery['send'] = (connection, text) => {
      submitted = true;
      if (holder.text) holder.text = text;
      this.#withOwnParsers(connection);
      return submit(connection as PgConnection, stream);
    };
    this.#run({ text: holder.text ?? 'COPY', streams: true, send }, holder.values).catch(
      (error: unknown) => submitted || stream.handleError(error, this.handle.connection),
    );
    return stream;
  }
}
