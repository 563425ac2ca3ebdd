import type { ClientQuery } from '../../drivers/driver.js';
import type { Runner } from '../schema-plan.js';
import { statementOf, type Statement } from '../../sql/statement.js';
import type { Request } from '../transaction/dialect.js';
import type { Lease } from './lease.js';
import type { ServerEngine } from './server-engine.js';

const send: ClientQuery['send'] = (connection, text, parameters) => connection.send(text, parameters);

/** Sends the library's own statements through a lease, and closes the lease with itself. */
export const runnerOn = (
  lease: Lease,
  engine: ServerEngine,
  prepare: (statement: Statement, query: ClientQuery, parameters: unknown) => Request,
): Runner => ({
  rows: async (text, parameters) =>
    engine.rowsOf(await lease.run(prepare(statementOf(text, engine.syntax), { text, send }, parameters))),
  close: () => lease.close(),
});
