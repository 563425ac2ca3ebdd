import type { Socket } from 'node:net';
import type { Location } from '../../servers/location.js';
import type { Address, Family } from '../sql/address.js';

export type { Address, Family };

/** A database of ours, which takes the place of a client's own address. */
export interface Target {
  location: Location;
  database: string;
  /** The role to act as, on PostgreSQL. */
  role?: string;
}

/** A statement of a client, which knows how that client would have sent it. */
export interface ClientQuery {
  text: string;
  /** Its rows go to a stream or to events, and not into its result. */
  streams?: boolean;
  send(connection: Connection, text: string, parameters: unknown): Promise<unknown>;
}

export interface ConnectionOptions {
  isShared?: boolean;
  /** Hears of the connection's loss, unless we closed it. */
  onLost?(error: Error): void;
}

export type Query = string | ClientQuery;

/** One real connection. */
export interface Connection {
  /** The server's id of it. */
  readonly id: number;
  /** The driver's own object. */
  readonly raw: unknown;
  /** It serves all clients in turn, and so may have been opened for another one. */
  readonly isShared: boolean;
  readonly broken: boolean;
  /** Resolves to the driver's own result. The statements in `lead` go first, and leave it as they are sent. */
  send(query: Query, parameters?: unknown, lead?: string[]): Promise<unknown>;
  /** Ends all state of its session, and then runs `after`. Resolves to false where the driver cannot. */
  reset(after: string[]): Promise<boolean>;
  close(): void;
}

/** A connection of the library's own. */
export interface Control {
  /** Runs one statement, or several without parameters, and gives the rows of each. */
  run<R = Record<string, string>>(sql: string, parameters?: unknown[]): Promise<R[][]>;
  /** The id that the server gave it, or that a pooler made up. */
  readonly id: number;
  readonly broken: boolean;
  close(): Promise<void>;
}

/** One client object of the app. It never connects by itself once it has been given a channel. */
export interface Client {
  /** The driver's object, which the app holds. */
  readonly handle: object;
  readonly address: Address;
  readonly library: Library;
  /** The driver's pool that made it. */
  readonly pool: object | undefined;
  /** The statements that have the effect of its start-up options. */
  readonly startup: string[];
  /** A connection with its options: to `target`, or else to its own address. */
  open(target: Target | undefined, options: { isShared: boolean }): Promise<Connection>;
  /** Whether it lies unused in its pool. */
  readonly isIdle: boolean;
  /** Takes an idle one out of its pool, which sets a new one up when it needs one. */
  evict(): void;
}

/** What a client has in place of a connection. */
export interface Channel {
  /** The real connection that statements go to now, if one is open. */
  readonly connection: Connection | undefined;
  /** Settles when the client may count as connected. */
  ready(): Promise<void>;
  /** Throws at once if it is a stream that cannot be run. */
  run(query: ClientQuery, parameters: unknown): Promise<unknown>;
  /** The client is back in its pool. */
  release(): void;
  /** The client has asked for a new session. */
  forget(): void;
  /** After the statements that are waiting, or with `now` in place of them. */
  close(options: { now: boolean }): Promise<void>;
}

/** Whom a patched driver asks. */
export interface Routing {
  /** Undefined lets the client connect as it is. Throws to refuse. */
  answer(client: Client): Channel | undefined;
  /** A pool has been made, and may connect much later. */
  announce(pool: object, library: Library, address: () => Address): void;
  /** Throws if a client that connected by itself must not send this. */
  check(address: Address, sql: string, socket: Socket): void;
}

/** One installed copy of a driver's package. */
export interface Library {
  readonly family: Family;
  /** From the driver's own options. */
  addressOf(options: object): Address;
  /** A client with default options, for the library's own statements among the app's. */
  client(address?: Address): Client;
  control(location: Location, database?: string): Promise<Control>;
}

/** A client package that can be intercepted. */
export interface Driver {
  readonly packageName: string;
  /** Makes every client of this copy ask the routing. That lasts, so that nothing of a stopped app gets past it. */
  install(module: unknown, routing: Routing): Library;
}
