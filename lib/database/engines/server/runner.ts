import type { ClientQuery } from '../../drivers/driver.js';
import type { Runner } from '../schema-plan.js';
import { statementOf, type Statement } from '../../sql/statement.js';
import type { Request } from '../transaction/dialect.js';
import type { VirtualConnection } from './virtual-connection.js';
import type { ServerEngine } from './server-engine.js';

const send: ClientQuery['send'] = (connection, text, parameters) => connection.send(text, parameters);

export interface ServerRunner extends Runner {
  readonly virtual: VirtualConnection;
}

/** Sends the library's own statements through a virtual connection, and closes that with itself. */
export const runnerOn = (
  virtual: VirtualConnection,
  engine: ServerEngine,
  prepare: (statement: Statement, query: ClientQuery, parameters: unknown) => Request,
): ServerRunner => ({
  virtual,
  rows: async (text, parameters) =>
    engine.rowsOf(await virtual.run(prepare(statementOf(text, engine.syntax), { text, send }, parameters))),
  close: () => virtual.close(),
});
