import dns from 'node:dns/promises';
import { sameServer, type Endpoint } from '../../node/endpoint.js';
import { patch } from '../../node/patch.js';
import type { PluginContext } from '../../core/plugin.js';
import type { Tap } from './commands.js';
import { TappedSocket } from './tap.js';

/** Sends the clients of every address at which Redis has been spoken to the tap's server. Returns the undo. */
export function redirectClients(context: Pick<PluginContext, 'redirect'>, currentTap: () => Tap): () => void {
  const addresses: Endpoint[] = [];
  context.redirect((connection) => {
    const tap = currentTap();
    const { host, port, isPrivate } = tap.server;
    const aimsAtUs = sameServer(connection, { host, port });
    if (!addresses.some((each) => sameServer(each, connection))) {
      if (connection.protocol !== 'redis') return aimsAtUs && isPrivate ? { host, port } : undefined;
      if (!aimsAtUs) addresses.push({ host: connection.host, port: connection.port, path: connection.path });
    }
    return { host, port, prepare: (socket) => new TappedSocket(socket, tap, { aimsAtUs }) };
  });
  // node-redis looks its host up once it has connected, and a name such as `redis` exists only between containers.
  return patch(
    dns as { lookup(host: string, ...rest: unknown[]): Promise<unknown> },
    'lookup',
    (lookup) =>
      (name, ...rest) =>
        lookup(addresses.some(({ host }) => host === name) ? '127.0.0.1' : name, ...rest),
  );
}
