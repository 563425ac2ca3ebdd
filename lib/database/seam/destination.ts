import type { Endpoint } from '../../core/sockets.js';
import type { Address } from '../drivers/driver.js';
import type { ServerStore } from '../engines/server/server-store.js';
import type { Gate } from '../gate.js';

/** Where a client's statements go. Only a test database has a gate. */
export interface Destination {
  store: ServerStore;
  gate?: Gate;
}

/** `waits`: the client must not count as connected until it is known where it goes. */
export type Route = Destination | { later: Promise<Destination>; waits: boolean };

/** A schema's build, as the clients that it makes meet it. */
export interface Building {
  destination: Destination;
  /** Whether a client with this address goes to the destination. May throw. */
  takes(address: Address): boolean;
  /** It may reach no other SQL server than `server`. */
  strict: boolean;
  server: Endpoint;
}
