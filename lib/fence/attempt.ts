import type { Socket } from 'node:net';
import type { CallSite } from '../node/call-sites.js';
import type { Endpoint } from '../node/endpoint.js';
import type { Protocol } from './protocols.js';

/** What is known of an outgoing connection. */
export interface Attempt extends Endpoint {
  protocol?: Protocol;
  /** The SQL database that it asks for, once it has said so. */
  database?: string;
  /** Its client has been given the chance to name a database. */
  wasAsked?: boolean;
  hasWaited?: boolean;
  /** Its client is one of `pg` or `mysql2`, whose address and statements are checked there. */
  isChecked?: boolean;
  /** It is connected already, and is about to send something. */
  isOpen?: boolean;
  /** The code that opens it, innermost first, without Node's and ours. */
  sites: CallSite[];
  /** The same for a message. */
  line(): string;
}

export interface Refusal {
  error: Error;
  /** Fails the test. It is not called for a client that only tries again. */
  report(): void;
}

/** Nothing leaves it to the fence. It is asked again when a promise settles, or after `'ask'` when the client has named its database. */
export type Verdict = undefined | 'allowed' | 'test server' | 'ask' | Refusal | Promise<unknown>;

/** Sends a connection elsewhere, without TLS. `open` connects the socket, and may adapt it. */
export interface Detour extends Endpoint {
  open(socket: Socket, connect: () => void): void;
}
