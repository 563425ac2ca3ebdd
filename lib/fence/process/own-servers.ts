import { Server } from 'node:net';
import { basename } from 'node:path';
import { sameServer, type Endpoint } from '../../node/endpoint.js';
import { activeServers } from '../../internals/node-bindings.js';
import { patchMethod } from '../../internals/prototypes.js';

/** One that has been unreferenced is known only if it starts to listen after we have been loaded. */
const started = new Set<Server>();

export function watchServers(onListening: () => void): void {
  patchMethod(Server.prototype, 'listen', (server: Server, listen) => {
    started.add(
      server.once('close', () => started.delete(server)).prependOnceListener('listening', onListening),
    );
    return listen();
  });
}

/** Where this process listens. */
export function ownServers(): Endpoint[] {
  return [...new Set([...started, ...activeServers()])].flatMap((server) => {
    const bound = server.address() ?? [];
    if (Array.isArray(bound)) return [];
    return typeof bound === 'string'
      ? { host: 'localhost', port: 0, path: bound }
      : { host: bound.address, port: bound.port };
  });
}

/** tsx reports to the process that has started it, through a socket that is named after that process. */
const isParentsPipe = ({ path = '' }: Endpoint): boolean => basename(path) === `${process.ppid}.pipe`;

export const isOwnServer = (to: Endpoint): boolean =>
  isParentsPipe(to) || ownServers().some((each) => sameServer(each, to));
