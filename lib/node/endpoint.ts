import { existsSync, realpathSync } from 'node:fs';
import { hostname } from 'node:os';

/** Where a connection goes: a host and a port, or the `path` of a local socket. */
export interface Endpoint {
  host: string;
  port: number;
  path?: string;
}

export function showEndpoint({ host, port, path }: Endpoint): string {
  return path ?? `${host.includes(':') && !host.startsWith('[') ? `[${host}]` : host}:${port}`;
}

export const LOOPBACK = '127.0.0.1';

const THIS_MACHINE =
  /^(127\.0\.0\.1|127\.1|::1|::|0\.0\.0\.0|::ffff:(127\.0\.0\.1|7f00:1)|(0+:){7}0*1|.*\.localhost)$/;

/** One name for the spellings of this machine. */
export function plainHost(host: string): string {
  const name = host.toLowerCase().replace(/^\[(.*)\]$|\.$/g, '$1');
  return THIS_MACHINE.test(name) || name === hostname().toLowerCase() ? 'localhost' : name;
}

const portOf = ({ port, path }: Endpoint): number =>
  port || Number(/\.s\.PGSQL\.(\d+)$/.exec(path ?? '')?.[1] ?? 0);
const real = (path: string): string => (existsSync(path) ? realpathSync(path) : path);

/** PostgreSQL's local socket and its loopback port are two doors of one server. */
export function sameServer(a: Endpoint, b: Endpoint): boolean {
  if (a.path && b.path) return real(a.path) === real(b.path);
  return portOf(a) === portOf(b) && plainHost(a.host) === plainHost(b.host);
}

/** Reads the arguments of `net.connect`, `tls.connect`, `socket.connect` or `server.listen`. */
export function endpointIn(args: unknown[]): Endpoint {
  const [first, second] = args;
  const options = Object.assign({}, ...args.filter((arg) => typeof arg === 'object')) as Partial<Endpoint>;
  const isPath = typeof first === 'string' && Number.isNaN(Number(first));
  const path = isPath ? first : options.path;
  const port = Number(typeof first === 'object' || isPath ? options.port : first);
  const host = (typeof second === 'string' ? second : options.host) || 'localhost';
  return path ? { host: 'localhost', port: 0, path } : { host, port };
}

/** The same arguments, with another host and port. */
export function withEndpoint(args: unknown[], { host, port }: Endpoint): unknown[] {
  const options = args.filter((arg) => typeof arg === 'object');
  return [Object.assign({}, ...options, { host, port }), ...args.filter((arg) => typeof arg === 'function')];
}
