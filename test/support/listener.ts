import { once } from 'node:events';
import { createServer } from 'node:net';
import { onTestFinished } from 'vitest';

/** A server that stands for the developer's. It counts who comes, and answers nothing that a client could use. */
export async function countingServer() {
  let connections = 0;
  const server = createServer((socket) => (connections++, socket.on('error', () => {}).destroy()));
  await once(server.listen(0, '127.0.0.1'), 'listening');
  onTestFinished(() => void server.close());
  return { port: (server.address() as { port: number }).port, connections: () => connections };
}
