import type { ServerDatabase } from '../engines/server/server-database.js';
import type { SchemaPlan } from '../engines/schema-plan.js';
import type { Address } from '../sql/address.js';
import type { StatementMonitor } from '../strategies/statement-monitor.js';

/** Where a client's statements go. Only a test database has a monitor. */
export interface Destination {
  physical: ServerDatabase;
  monitor?: StatementMonitor;
}

/** A schema's build, as the clients that it makes meet it. */
export interface Building extends Pick<SchemaPlan, 'otherAddresses'> {
  destination: Destination;
  /** That of the database which is being built, and then the app's. */
  addresses: Address[];
}
