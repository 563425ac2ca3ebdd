import { showEndpoint } from '../node/endpoint.js';
import type { OutgoingConnection } from '../core/plugin.js';
import type { Attempt } from './attempt.js';
import { isFromPackage } from './protocols.js';

/** An attempt as a plugin sees it. */
export function connectionOf(attempt: Attempt): OutgoingConnection {
  const { host, port, path, protocol, sites } = attempt;
  return {
    host,
    port,
    protocol,
    ...(path && { path }),
    address: showEndpoint(attempt),
    get line() {
      return attempt.line();
    },
    isFrom: (...packages) => isFromPackage(sites, packages),
  };
}
