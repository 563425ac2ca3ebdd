import type { Socket } from 'node:net';
import { nextTurn } from '../../core/clock.js';
import { assign } from '../../core/patch.js';

let vetted = false;

/** The connection that is opened next, in this same turn, is to a database that is not the app's. */
export function letThrough(): void {
  vetted = true;
  void Promise.resolve().then(() => (vetted = false));
}

export const isVetted = (): boolean => vetted;

/** The packages that speak to PostgreSQL or MySQL, as a part of a path. */
export const SQL_CLIENT = /\/node_modules\/(pg|postgres|mysql2?|mariadb)\//;

const PROTOCOL_3 = 3;

/** The database that a PostgreSQL start-up message asks for. A request for TLS does not tell. */
function databaseIn(message: unknown): string | undefined {
  if (!Buffer.isBuffer(message) || message.length < 8 || message.readUInt16BE(4) !== PROTOCOL_3)
    return undefined;
  const fields = message.toString('utf8', 8).split('\0');
  const valueOf = (name: string): string | undefined =>
    fields.find((_, at) => at % 2 === 1 && fields[at - 1] === name);
  return valueOf('database') ?? valueOf('user');
}

function errorResponse(message: string): Buffer {
  const response = Buffer.from(`E0000SFATAL\0C28000\0M${message}\0\0`);
  response.writeUInt32BE(response.length - 1, 1);
  return response;
}

/**
 * A socket shows the server, and not the database. A PostgreSQL client speaks first, so it is told that it is
 * connected, and its first message decides whether it really will be.
 */
export function peekAtDatabase(
  socket: Socket,
  decide: (database: string | undefined) => Error | undefined,
  connect: () => void,
): void {
  const restore = assign(socket, 'write', (...args: [Buffer]) => {
    restore();
    const refusal = decide(databaseIn(args[0]));
    if (refusal) {
      // A client that is only cut off at this point would try again, for good.
      socket.push(errorResponse(refusal.message));
      void nextTurn().then(() => socket.destroy());
      return true;
    }
    connect();
    return socket.write(...args);
  });
  void Promise.resolve().then(() => {
    const listeners = socket.rawListeners('connect') as Array<() => void>;
    // They must not hear of the real connection as well.
    for (const listener of listeners) socket.off('connect', listener);
    for (const listener of listeners) listener.call(socket);
  });
}
