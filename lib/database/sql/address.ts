import { plainHost, sameServer, showEndpoint, type Endpoint } from '../../node/endpoint.js';
import { parseLocation, type Location } from '../../servers/location.js';

export type Family = Location['family'];

/** The database that a client would really reach, as its driver has read the options. */
export interface Address extends Endpoint {
  family: Family;
  database: string | undefined;
  user?: string;
  password?: unknown;
}

export function sameName(a: Address, b: Address): boolean {
  // MySQL ignores the case of a database's name on macOS and Windows.
  const name = ({ family, database }: Address): string | undefined =>
    family === 'mysql' ? database?.toLowerCase() : database;
  return a.family === b.family && name(a) === name(b);
}

/** The path of MySQL's socket does not tell the server's port, so any on this machine may be the same. */
export function mayBeSameServer(a: Address, b: Address): boolean {
  const unknownPort = !a.path !== !b.path && a.family === 'mysql' && plainHost(a.host) === plainHost(b.host);
  return a.family === b.family && (unknownPort || sameServer(a, b));
}

export const sameDatabase = (a: Address, b: Address): boolean => sameName(a, b) && mayBeSameServer(a, b);

/** Whether an address is that of a test database, under any of the numbers that its copies have had. */
export function isTestAddress(address: Address, test: Address | undefined): boolean {
  const stem = ({ database }: Address): string | undefined => database?.replace(/\d+$/, '');
  if (!test || stem(address) !== stem(test) || !mayBeSameServer(address, test)) return false;
  return (
    address.user === undefined ||
    (address.user === test.user && (address.password ?? '') === (test.password ?? ''))
  );
}

export const showAddress = (address: Endpoint & Pick<Address, 'database'>): string =>
  `${showEndpoint(address)}/${address.database ?? ''}`;

export function addressAt({ location, database }: { location: Location; database: string }): Address {
  const { family, host, port, username: user, password } = location;
  return { family, host, port, database, user, password };
}

/** Undefined for a text that is no database URL. */
export function addressInUrl(url: string | undefined): Address | undefined {
  try {
    const location = parseLocation(url, '');
    return addressAt({ location, database: location.database });
  } catch {
    return undefined;
  }
}
