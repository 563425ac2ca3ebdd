import type { SqlAdjustment } from '../../../core/plugin.js';
import type { Address, Connection, Library, Target } from '../../drivers/driver.js';
import type { Statement } from '../../sql/statement.js';
import type { DatabaseNames } from './database-names.js';
import type { OwnDatabase } from './own-database.js';
import type { ServerEngine } from './server-engine.js';

export interface ServerDatabaseOptions {
  engine: ServerEngine;
  library: Library;
  /** Opens a connection in a way that the guards let through. */
  dial(open: () => Promise<Connection>): Promise<Connection>;
  /** Neither is set for a database that is used in place. */
  own?: OwnDatabase;
  template?: Target;
  /** The app's account, where it is known as a template is built. */
  user?: string;
  names?: DatabaseNames;
  /** The plugins' changes to each statement. */
  adjustments?: readonly SqlAdjustment[];
  /** Where a database in place is. */
  address?: Address;
  /** Gives the SQL to send for a statement that has the test database's name in it already. May throw. */
  rewrite?(statement: Statement): string;
}
