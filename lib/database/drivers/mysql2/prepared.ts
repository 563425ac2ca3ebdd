// mysql2's private parts: a prepared statement. Checked against 3.27.
import { statementOf } from '../../sql/statement.js';
import type { ClientQuery, Connection } from '../driver.js';
import { called } from './connection.js';

/** In front of a statement, it makes a read of it, in which the names of databases are still moved. */
const AS_READ = 'DESCRIBE ';

/** Has the server prepare a statement and forget it again. Gives mysql2's description of it, or the server's error. */
export async function described(raw: any, sql: string): Promise<any> {
  const [statement] = await called((done) => raw.prepare(sql, done));
  statement.close();
  return statement;
}

/** A query that runs nothing, and hands the description of `sql` to `describe`. */
export function describing(
  sql: string,
  describe: (connection: Connection, sql: string) => Promise<void>,
): ClientQuery {
  // Of several statements, only the first would count as a read.
  const isOne = !statementOf(AS_READ + sql, 'mysql').parts;
  return {
    text: isOne ? AS_READ + sql : AS_READ,
    async send(connection, text) {
      await describe(connection, isOne ? text.slice(AS_READ.length) : sql);
      return [[], []];
    },
  };
}

function unknownStatement(id: number): Error {
  const details = { code: 'ER_UNKNOWN_STMT_HANDLER', errno: 1243, sqlState: 'HY000' };
  const message = `Unknown prepared statement handler (${id}) given to mysqld_stmt_execute`;
  return Object.assign(new Error(message), details);
}

/** Makes a described statement the app's. It is prepared again where it is run, as that may be another connection. */
export function heldBy(handle: any, statement: any, sql: string): object {
  let isClosed = false;
  return Object.assign(statement, {
    query: sql,
    _connection: handle,
    close: () => void (isClosed = true),
    execute(...args: unknown[]): unknown {
      if (!isClosed) return handle.execute(sql, ...args);
      const done = args.find((each) => typeof each === 'function') as ((error: Error) => void) | undefined;
      if (!done) throw unknownStatement(statement.id);
      return void Promise.resolve(unknownStatement(statement.id)).then(done);
    },
  });
}
