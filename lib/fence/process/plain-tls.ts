// A test server has no certificate. A client that insists on TLS gets a plain socket that says what a secure one would.
import type { Socket } from 'node:net';
import { assign } from '../../node/patch.js';

const pretending = new WeakSet<Socket>();

export const looksSecure = <S extends Socket>(socket: S): S =>
  Object.assign(socket, { authorized: true, encrypted: true });

/** Turns the "N" by which PostgreSQL declines TLS into a yes. */
export function acceptTls(socket: Socket): void {
  const restore = assign(socket, 'push', (chunk: Buffer | null) => {
    restore();
    const isDeclined = chunk?.length === 1 && chunk.toString() === 'N';
    if (isDeclined) pretending.add(socket);
    return socket.push(isDeclined ? Buffer.from('S') : chunk);
  });
}

/** What `tls.connect` gives for such a socket. Undefined for any other. */
export function upgraded(socket: Socket | undefined): Socket | undefined {
  if (!socket || !pretending.has(socket)) return undefined;
  queueMicrotask(() => (socket.emit('secureConnect'), socket.resume()));
  return looksSecure(socket);
}
