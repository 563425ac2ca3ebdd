import { once } from 'node:events';
import { connect, type Socket } from 'node:net';
import { messageOf, TestbedError } from '../../core/errors.js';
import { oneAtATime } from '../../node/one-at-a-time.js';
import { encode, Reader, type Command, type Value } from './protocol.js';

const LOCK = 'nest-testbed-db-';

function parseUrl(text: unknown): URL {
  const url = URL.canParse(String(text)) ? new URL(String(text)) : undefined;
  if (url?.protocol === 'redis:' || url?.protocol === 'valkey:') return url;
  throw new TestbedError(
    `the URL of redis() is not of the form redis://user:password@host:6379. A server with TLS cannot be used.`,
  );
}

/** The databases of a Redis server that one testbed uses, and their baseline. */
export class RedisServer {
  readonly host: string;
  readonly port: number;
  /** Nobody else uses the server. */
  readonly isPrivate: boolean;
  /** The arguments of AUTH, if the server needs it. */
  readonly credentials: string[];
  /** By the number that the app asks for. */
  readonly databases = new Map<number, number>();
  readonly #waiting: Array<(value: Value) => void> = [];
  readonly #sockets: Socket[] = [];
  readonly #asked = new Map<number, Promise<number>>();
  readonly #inTurn = oneAtATime();
  #baseline: Command[] = [];
  readonly #amendments = new Map<string, Command[]>();

  constructor(
    private readonly address: unknown,
    { isPrivate }: { isPrivate: boolean },
  ) {
    this.isPrivate = isPrivate;
    const url = parseUrl(address);
    [this.host, this.port] = [url.hostname.replace(/^\[(.*)\]$/, '$1'), Number(url.port || 6379)];
    this.credentials = url.password ? [url.username || 'default', url.password].map(decodeURIComponent) : [];
  }

  get url(): string {
    return Object.assign(parseUrl(this.address), { pathname: `/${this.databases.get(0)}` }).href;
  }

  async #connect(waiting: Array<(value: Value) => void>): Promise<Socket> {
    const socket = connect(this.port, this.host).setNoDelay();
    const reader = new Reader();
    this.#sockets.push(socket);
    socket.on('data', (chunk: Buffer) => reader.read(chunk).forEach(({ value }) => waiting.shift()?.(value)));
    socket
      .on('error', () => {})
      .on('close', () => waiting.splice(0).forEach((done) => done(new Error('the connection was lost'))));
    await once(socket, 'connect', { signal: AbortSignal.timeout(5000) });
    if (this.credentials.length > 0) await this.#send(socket, waiting, [['AUTH', ...this.credentials]]);
    return socket;
  }

  async #send(socket: Socket, waiting: Array<(value: Value) => void>, commands: Command[]): Promise<Value[]> {
    if (socket.destroyed) throw new Error('the connection was lost');
    const replies = Promise.all(commands.map(() => new Promise<Value>((resolve) => waiting.push(resolve))));
    socket.write(Buffer.concat(commands.map(encode)));
    const failed = (await replies).flat().find((value) => value instanceof Error);
    if (failed) throw failed;
    return replies;
  }

  #explain = (cause: unknown): never => {
    if (cause instanceof TestbedError) throw cause;
    throw new TestbedError(`cannot use the Redis server at ${this.host}:${this.port}: ${messageOf(cause)}`, {
      cause,
    });
  };

  run(commands: Command[]): Promise<Value[]> {
    return this.#send(this.#sockets[0]!, this.#waiting, commands).catch(this.#explain);
  }

  async open(): Promise<void> {
    await this.#connect(this.#waiting).catch(this.#explain);
    await this.databaseFor(0);
  }

  /** The database that stands for the app's of that number. */
  databaseFor(wanted: number): Promise<number> {
    if (!this.#asked.has(wanted)) {
      const found = this.#inTurn(() => (this.isPrivate ? wanted : this.#findEmpty())).catch(this.#explain);
      this.#asked.set(
        wanted,
        found.then((number) => (this.databases.set(wanted, number), number)),
      );
    }
    return this.#asked.get(wanted)!;
  }

  /** One more connection, which lasts until the close. */
  async another(): Promise<(...commands: Command[]) => Promise<Value[]>> {
    const waiting: Array<(value: Value) => void> = [];
    const socket = await this.#connect(waiting);
    return (...commands) => this.#send(socket, waiting, commands);
  }

  /** The name of a connection is the lock on a database: it holds no key, and ends with the run. */
  async #findEmpty(): Promise<number> {
    const send = await this.another();
    // Database 0 is where everybody else writes.
    for (let number = 1; await send(['SELECT', number]).catch(() => false); number++) {
      // In one step, so that of two rivals the first sees only itself.
      const replies = await send(
        ['MULTI'],
        ['CLIENT', 'SETNAME', LOCK + number],
        ['CLIENT', 'LIST'],
        ['DBSIZE'],
        ['EXEC'],
      );
      const [, clients, size] = replies.at(-1) as Value[];
      if (size === 0 && String(clients).split(` name=${LOCK}${number} `).length === 2) return number;
    }
    throw new TestbedError(
      `found no empty database on the Redis server at ${this.host}:${this.port}, and will not flush one that has keys.\n` +
        `Each running suite needs its own. Start the server with more --databases, or flush those that a killed run has left.`,
    );
  }

  /** Runs the commands in each of our databases, and gives the replies of each. */
  async inEach(commands: Command[]): Promise<Value[][]> {
    const numbers = [...this.databases.values()];
    const replies = await this.run(numbers.flatMap((number) => [['SELECT', number], ...commands]));
    return numbers.map((_, at) =>
      replies.slice(at * (commands.length + 1) + 1, (at + 1) * (commands.length + 1)),
    );
  }

  async capture(): Promise<void> {
    const script = `local all = {} for _, key in ipairs(redis.call('KEYS', '*')) do
      all[#all + 1] = { key, math.max(redis.call('PTTL', key), 0), redis.call('DUMP', key) } end return all`;
    this.#amendments.clear();
    const dumps = await this.inEach([['EVAL', script, 0]]);
    this.#baseline = [...this.databases.values()].flatMap((number, at) => [
      ['SELECT', number],
      ...((dumps[at]?.[0] ?? []) as Command[]).map((entry) => ['RESTORE', ...entry]),
    ]);
  }

  /** Changes one member of a key of the baseline. */
  amend(database: number, key: string, member: string, command: Command): void {
    this.#amendments.set(JSON.stringify([database, key, member]), [['SELECT', database], command]);
  }

  get #flush(): Command[] {
    return this.isPrivate
      ? [['FLUSHALL']]
      : [...this.databases.values()].flatMap((number) => [['SELECT', number], ['FLUSHDB']]);
  }

  /** In one step, so that no client sees the databases half filled. */
  async restore(): Promise<void> {
    await this.run([
      ['MULTI'],
      ...this.#flush,
      ...this.#baseline,
      ...[...this.#amendments.values()].flat(),
      ['EXEC'],
    ]);
  }

  async close(): Promise<void> {
    if (!this.isPrivate && this.databases.size > 0) await this.run(this.#flush).catch(() => {});
    for (const socket of this.#sockets) socket.destroy();
  }
}
