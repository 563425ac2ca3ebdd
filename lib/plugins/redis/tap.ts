import { connect, type Socket } from 'node:net';
import { assign } from '../../node/patch.js';
import type { PluginContext } from '../../core/plugin.js';
import { isUpkeep, outsideSuite, replacement, replyAfterStop, type Tap } from './commands.js';
import { isKeyspaceCommand, withAppChannels } from './keyspace.js';
import { ServerConnection } from './server-connection.js';
import { encode, Reader, type Command } from './protocol.js';
import type { RedisServer } from './server.js';

/** What shapes a connection, and so has to be said again to the next server. */
const SESSION = /^(HELLO|SELECT|[PS]?(UN)?SUBSCRIBE)$/i;

/** The testbeds that run, with the clients that each serves. */
const running = new Map<Tap, Set<TappedSocket>>();

/**
 * Signs a client's socket in to our server and database, whatever account and number it has been given.
 * A client that a module holds serves several testbeds, so the socket follows whichever one uses it.
 */
export class TappedSocket {
  readonly #reader = new Reader();
  readonly #session: Buffer[][] = [];
  readonly #push: (chunk: Buffer | null) => boolean;
  /** None from the stop of its testbed until another uses the client. */
  #connection: ServerConnection | undefined;
  /** Set from its first subscription to keyspace events, on a server that others use. */
  #withAppChannels: ((chunk: Buffer) => Buffer) | undefined;
  #unsent: Array<Buffer | Promise<Buffer>> = [];
  /** Set while a command waits for its database or its connection, and so holds up those behind it. */
  #held: Promise<unknown> | undefined;
  private readonly aimsAtUs: boolean;

  constructor(
    private readonly socket: Socket,
    private tap: Tap,
    { aimsAtUs }: { aimsAtUs: boolean },
  ) {
    this.aimsAtUs = aimsAtUs;
    const write = socket.write.bind(socket);
    const push = socket.push.bind(socket);
    this.#push = (chunk) => {
      const bytes = chunk && (this.#withAppChannels?.(chunk) ?? chunk);
      return bytes?.length === 0 || push(bytes);
    };
    const connection = new ServerConnection(
      (bytes, done) => socket.writable && write(bytes, done),
      this.#push,
    );
    this.#use(connection);
    assign(socket, 'push', (chunk: Buffer | null) => connection.receive(chunk));
    assign(socket, 'write', (data: string | Buffer, ...rest: unknown[]) =>
      this.#write(Buffer.from(data), rest.find((each) => typeof each === 'function') as () => void),
    );
    socket.once('close', () => running.get(this.tap)?.delete(this));
    // Its own server, which would end the other half, may be gone.
    socket.once('finish', () => this.#connection !== connection && this.#push(null));
  }

  #use(connection: ServerConnection): void {
    const { credentials, databases } = this.tap.server;
    const lead: Command[] = [
      ...(credentials.length > 0 ? [['AUTH', ...credentials]] : []),
      ['SELECT', databases.get(0)!],
    ];
    const session = this.#session.map((command) => this.#translate(command) ?? encode(command));
    this.#unsent = [...lead.map(encode), ...session, ServerConnection.SIGNED_IN];
    this.#connection = connection;
    running.get(this.tap)?.add(this);
  }

  #translate(command: Buffer[]): Buffer | Promise<Buffer> | undefined {
    if (!this.tap.server.isPrivate && !this.aimsAtUs && isKeyspaceCommand(command))
      this.#withAppChannels ??= withAppChannels(() => this.tap.server.databases);
    const other = replacement(this.tap, command, { aimsAtUs: this.aimsAtUs });
    return other && (Array.isArray(other) ? encode(other) : other.then(encode));
  }

  /** Leaves the server unnoticed: a client takes a lost connection for an error, and may end the process. */
  leave(): void {
    const connection = this.#connection;
    this.#connection = undefined;
    this.#unsent = [];
    running.get(this.tap)?.delete(this);
    this.socket.unref();
    if (connection) this.#hold(this.#held ? this.#held.then(() => connection.leave()) : connection.leave());
  }

  #hold(turn: Promise<unknown>): void {
    const held: Promise<void> = turn.then(() => {
      if (this.#held === held) this.#held = undefined;
    });
    this.#held = held;
  }

  /** False if the caller belongs to no suite that has a server. */
  #followCaller(): boolean {
    const { context } = this.tap;
    if (this.aimsAtUs || context.isLate() || (this.#connection && context.isOurs())) return true;
    const tap = [...running.keys()].find((each) => each.context.isOurs());
    if (!tap) return false;
    this.leave();
    this.tap = tap;
    const next = tap.context.unobserved(() => connect(tap.server.port, tap.server.host).setNoDelay().unref());
    const connection = new ServerConnection((bytes, done) => next.write(bytes, done), this.#push);
    const end = (): void => void next.destroy();
    this.socket.once('close', end);
    next
      .on('data', (chunk: Buffer) => tap.context.inRunningTest(() => connection.receive(chunk)))
      .on('error', () => {})
      .on('close', () => (this.socket.off('close', end), connection.receive(null)));
    this.#use(connection);
    return true;
  }

  #write(data: Buffer, done?: () => void): boolean {
    const isServed = this.#followCaller();
    const connection = this.#connection;
    const parts = this.#reader.read(data).map(({ value, bytes }) => {
      if (!Array.isArray(value)) return bytes;
      const command = value as Buffer[];
      if (!connection) return Buffer.from(replyAfterStop(command));
      if (!isServed && !isUpkeep(command)) return encode(outsideSuite(command));
      if (SESSION.test(String(command[0]))) this.#session.push(command);
      return this.#translate(command) ?? bytes;
    });
    const all = [...this.#unsent.splice(0), ...parts];
    this.tap.onCommand();
    if (connection && !this.#held && all.every((part) => Buffer.isBuffer(part)))
      return connection.write(Buffer.concat(all), done);
    this.#hold(
      Promise.all([this.#held, ...all]).then(([, ...ready]) => {
        const bytes = Buffer.concat(ready as Buffer[]);
        if (connection) return connection.write(bytes, done);
        if (this.socket.readable) this.#push(bytes);
        return done?.();
      }),
    );
    return true;
  }
}

/** Lets clients come to this testbed until it stops. */
export function openTap(tap: Tap & { server: RedisServer; context: PluginContext }): void {
  const sockets = new Set<TappedSocket>();
  running.set(tap, sockets);
  tap.context.onStop(async () => {
    running.delete(tap);
    for (const socket of sockets) socket.leave();
    // A server that ends before it has read a goodbye resets the connection.
    if (sockets.size > 0) await tap.server.run([['PING']]).catch(() => {});
  });
}
