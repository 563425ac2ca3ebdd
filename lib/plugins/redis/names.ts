import dns from 'node:dns/promises';
import { patch } from '../../core/patch.js';

/**
 * node-redis looks its host up once it has connected, and a name such as `redis` exists only between
 * containers. This gives the names in `hosts` the loopback address. Returns the undo.
 */
export function resolveToLoopback(hosts: ReadonlySet<string>): () => void {
  return patch(
    dns as { lookup(host: string, ...rest: unknown[]): Promise<unknown> },
    'lookup',
    (lookup) =>
      (host, ...rest) =>
        lookup(hosts.has(host) ? '127.0.0.1' : host, ...rest),
  );
}
