import { lookup } from 'node:dns/promises';
import { existsSync, realpathSync } from 'node:fs';
import { isIP } from 'node:net';
import { hostname } from 'node:os';
import { within } from '../core/clock.js';
import { plainHost, showEndpoint, type Endpoint } from '../core/sockets.js';
import { internally } from '../core/untraced.js';
import { parseLocation, type Location } from '../servers/location.js';
import type { Address } from './drivers/driver.js';

const LOOKUP_LIMIT_MS = 2000;

const hostOf = ({ host }: Endpoint): string =>
  plainHost(host) === plainHost(hostname()) ? 'localhost' : plainHost(host);
const portOf = ({ port, path }: Endpoint): number =>
  port || Number(/\.s\.PGSQL\.(\d+)$/.exec(path ?? '')?.[1] ?? 0);
const real = (path: string): string => (existsSync(path) ? realpathSync(path) : path);

/** A local socket and the loopback port are two doors of one server. */
export function sameServer(a: Endpoint, b: Endpoint): boolean {
  if (a.path && b.path) return real(a.path) === real(b.path);
  return hostOf(a) === hostOf(b) && portOf(a) === portOf(b);
}

function sameName(a: Address, b: Address): boolean {
  // MySQL ignores the case of a database's name on macOS and Windows.
  const name = ({ family, database }: Address): string | undefined =>
    family === 'mysql' ? database?.toLowerCase() : database;
  return a.family === b.family && name(a) === name(b);
}

/** The path of MySQL's socket does not tell the server's port, so any on this machine may be the same. */
export function mayBeSameServer(a: Address, b: Address): boolean {
  const unknownPort = !a.path !== !b.path && a.family === 'mysql' && hostOf(a) === hostOf(b);
  return a.family === b.family && (unknownPort || sameServer(a, b));
}

export const sameDatabase = (a: Address, b: Address): boolean => sameName(a, b) && mayBeSameServer(a, b);

/** Whether only a name look-up can tell two addresses apart. */
export function needsLookup(a: Address, b: Address): boolean {
  const isName = (address: Address): boolean =>
    hostOf(address) !== 'localhost' && !isIP(plainHost(address.host));
  return sameName(a, b) && a.port === b.port && (isName(a) || isName(b));
}

export async function resolveAlike(a: Address, b: Address): Promise<boolean> {
  let found: string[][] = [];
  const numbersOf = async ({ host }: Address): Promise<string[]> =>
    (await lookup(plainHost(host), { all: true }).catch(() => [])).map(({ address }) => plainHost(address));
  await within(
    LOOKUP_LIMIT_MS,
    internally(async () => (found = await Promise.all([a, b].map(numbersOf)))),
  );
  return !!found[0]?.some((number) => found[1]!.includes(number));
}

export const showAddress = (address: Address): string => `${showEndpoint(address)}/${address.database ?? ''}`;

export function addressAt(
  { family, host, port, username: user, password }: Location,
  database: string,
): Address {
  return { family, host, port, database, user, password };
}

/** Undefined for a text that is no database URL. */
export function addressInUrl(url: string | undefined): Address | undefined {
  try {
    const location = parseLocation(url, '');
    return addressAt(location, location.database);
  } catch {
    return undefined;
  }
}
