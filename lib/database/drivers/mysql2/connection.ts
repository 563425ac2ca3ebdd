// mysql2's private parts: a connection's configuration. Checked against 3.27.
import { withRealTicks } from '../../../node/real-time.js';
import { plainHost } from '../../../node/endpoint.js';
import { hooks } from '../../../fence/hooks.js';
import type { Location } from '../../../servers/location.js';
import type { Connection, ConnectionOptions, Control, Query } from '../driver.js';

/** Our real connections and their configurations, which the patches leave alone. */
export const real = new WeakSet<object>();

const WHERE =
  `host port socketPath localAddress stream user password password2 password3 passwordSha1 database ssl
  authPlugins authSwitchHandler allowPublicKeyRetrieval serverPublicKey enableCleartextPlugin`.split(/\s+/);

export const MULTI_STATEMENTS = 0x10000;
const CONNECT_WITH_DB = 0x8;
const IGNORE_SPACE = 0x100;

/** `mysql2` takes from a URL what the other options leave open. */
export function configOf(module: any, location: Location, database: string | undefined, more = {}): any {
  const { host, port, username: user, password, hasOptions } = location;
  const uri = hasOptions ? { uri: location.urlOf(database ?? '') } : {};
  const config = new module.ConnectionConfig({ host, port, user, password, database, ...uri, ...more });
  // MySQL's first sign-in without TLS needs the server's key, which is safe to ask for on this machine.
  if (plainHost(config.host) === 'localhost') config.allowPublicKeyRetrieval = true;
  return config;
}

/** A copy of `config`, with the address and the account of `where`. */
export function movedConfig(config: any, where: any = config): any {
  const copy = Object.create(Object.getPrototypeOf(config), Object.getOwnPropertyDescriptors(config));
  for (const key of WHERE) copy[key] = where[key];
  if (copy.database) copy.clientFlags |= CONNECT_WITH_DB;
  return Object.assign(copy, { pool: undefined });
}

/** Calls a method that takes a callback, and resolves to all that the callback gets. */
export function called(call: (done: (error: unknown, ...result: any[]) => void) => void): Promise<any[]> {
  return new Promise((resolve, reject) =>
    call((error, ...result) => (error ? reject(error) : resolve(result))),
  );
}

/** mysql2 answers on the next tick, which a test's fake timers would hold back for good. */
function tickForReal(raw: any): void {
  const { handlePacket } = raw;
  raw.handlePacket = (packet: unknown): unknown => withRealTicks(() => handlePacket.call(raw, packet));
}

export class MysqlConnection implements Connection {
  readonly raw: any;
  readonly connected: Promise<unknown>;
  broken = false;
  /** The stream that has it now. */
  stream: any;
  readonly isShared: boolean;
  readonly #afterReset: string[];

  /** `afterReset` brings back what the handshake had set. */
  constructor(
    module: any,
    config: any,
    { isShared = false, onLost, afterReset = [] }: ConnectionOptions & { afterReset?: string[] } = {},
  ) {
    [this.isShared, this.#afterReset] = [isShared, afterReset];
    real.add(config);
    const raw = (this.raw = new module.Connection({ config }));
    real.add(raw);
    tickForReal(raw);
    raw.on('error', (error: Error) => {
      if (!this.broken && raw.authorized) onLost?.(error);
      this.broken = true;
    });
    this.connected = called((done) => raw.connect(done));
  }

  get id(): number {
    return this.raw.threadId;
  }

  async send(query: Query, parameters?: unknown, lead?: string[]): Promise<any> {
    while (lead?.length) await this.send(lead.shift()!);
    try {
      return await (typeof query === 'string'
        ? called((done) => this.raw.query(query, parameters, done))
        : query.send(this, query.text, parameters));
    } catch (error) {
      this.broken ||= !!(error as { fatal?: boolean }).fatal;
      throw error;
    }
  }

  async reset(after: string[]): Promise<boolean> {
    const { raw } = this;
    if (!raw.reset) return false;
    await called((done) => raw.reset(done));
    // MariaDB goes back to the handshake's character set, and MySQL to the server's.
    if (raw._isMariaDB) raw._clientCharsetUnknown = false;
    const mode =
      raw.config.clientFlags & IGNORE_SPACE ? [`SET sql_mode = CONCAT(@@sql_mode, ',IGNORE_SPACE')`] : [];
    for (const sql of [...(raw._isMariaDB ? [] : this.#afterReset), ...mode, ...after]) await this.send(sql);
    return true;
  }

  close(): void {
    const { raw, stream } = this;
    this.broken = true;
    const error = Object.assign(new Error('Connection lost: the test is over.'), { fatal: true });
    // Nobody may be reading a stream, so it ends without an error.
    if (stream) stream.emit('end');
    else if (raw._command) raw._notifyError(error);
    raw.close();
    raw.stream.destroy();
  }
}

export async function mysqlControl(module: any, location: Location, database?: string): Promise<Control> {
  const options = {
    connectTimeout: 5000,
    multipleStatements: true,
    supportBigNumbers: true,
    bigNumberStrings: true,
  };
  const connection = hooks.asOwn(
    () => new MysqlConnection(module, configOf(module, location, database, options)),
  );
  await connection.connected;
  return {
    async run(sql, parameters) {
      const [result, fields] = await connection.send(sql, parameters);
      // Several statements give a list of field lists, with a gap for each that has no rows.
      const several = Array.isArray(fields) && (fields[0] === undefined || Array.isArray(fields[0]));
      return (several ? result : [result]).map((rows: unknown) => (Array.isArray(rows) ? rows : []));
    },
    id: connection.id,
    get broken() {
      return connection.broken;
    },
    async close() {
      if (connection.broken) connection.close();
      else await called((done) => connection.raw.end(done)).catch(() => {});
    },
  };
}
