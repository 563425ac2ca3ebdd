import { plainHost, type Endpoint } from '../node/endpoint.js';
import { TestbedError } from '../core/errors.js';

/** An entry of `allow`. The port 0 stands for all. */
export function parseAllowed(entry: string): Endpoint {
  if (/^(\/|\\\\)/.test(entry)) return { host: 'localhost', port: 0, path: entry };
  const [, host, port = 0] =
    /^(\[[\da-f:.]+\]|[\w.-]+)(?::(\d+))?$/i.exec(entry) ??
    /^([\da-f]*:[\da-f]*:[\da-f:.]*)$/i.exec(entry) ??
    [];
  if (host) return { host, port: Number(port) };
  throw new TestbedError(
    `network() cannot allow "${String(entry)}". Write 'host' or 'host:port', with no scheme, path or wildcard.`,
  );
}

export const isAllowed = (to: Endpoint, allowed: Endpoint[]): boolean =>
  allowed.some(({ host, port, path }) =>
    path || to.path
      ? path === to.path
      : (!port || port === to.port) && plainHost(host) === plainHost(to.host),
  );
