import type { ServerStore } from '../engines/server/server-store.js';
import type { SchemaPlan } from '../engines/schema-plan.js';
import type { Address } from '../sql/address.js';
import type { Gate } from '../strategies/gate.js';

/** Where a client's statements go. Only a test database has a gate. */
export interface Destination {
  store: ServerStore;
  gate?: Gate;
}

/** A schema's build, as the clients that it makes meet it. */
export interface Building extends Pick<SchemaPlan, 'otherAddresses'> {
  destination: Destination;
  /** That of the database which is being built, and then the app's. */
  addresses: Address[];
}
