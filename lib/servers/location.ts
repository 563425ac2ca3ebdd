import { TestbedError } from '../core/errors.js';

/** Where a database server is, and how to sign in to it. */
export interface Location {
  family: 'postgres' | 'mysql';
  host: string;
  port: number;
  username: string | undefined;
  password: string | undefined;
  database: string;
  /** Whether the URL has query options, such as `sslmode`. */
  hasOptions: boolean;
  /** The URL of another database on this server. */
  urlOf(database: string): string;
  /** For messages: without the password. */
  shown: string;
}

const SCHEMES: Record<string, [Location['family'], number]> = {
  'postgres:': ['postgres', 5432],
  'postgresql:': ['postgres', 5432],
  'mysql:': ['mysql', 3306],
  'mysql2:': ['mysql', 3306],
  'mariadb:': ['mysql', 3306],
};

/** A percent sign that starts no escape stands for itself. */
function unescaped(text: string): string {
  try {
    return decodeURIComponent(text);
  } catch {
    return text;
  }
}

/** `source` names where the URL came from. The errors never repeat the URL, as it may hold a password. */
export function parseLocation(text: unknown, source: string): Location {
  const spelled = String(text)
    .trim()
    .replace(/^jdbc:/, '')
    // A socket's URL has no host: postgres://user@/db?host=/run/postgresql.
    .replace(/^([a-z\d]+:\/\/(?:[^/]*@)?)(?=\/|\?|$)/i, '$1localhost');
  const url = URL.canParse(spelled) ? new URL(spelled) : undefined;
  if (!url?.host || url.hash || url.pathname.includes('@')) {
    throw new TestbedError(
      `${source} is not a database URL. Write it as postgres://user:password@host:5432/database, ` +
        `with / ? and # in the password escaped as %2F %3F and %23.`,
    );
  }
  const [family, defaultPort] = SCHEMES[url.protocol] ?? [];
  if (!family || !defaultPort) {
    throw new TestbedError(
      `${source} starts with ${url.protocol}//, which is not supported. Use postgres://, mysql:// or mariadb://.`,
    );
  }
  const credential = (inUrl: string, option: string): string | undefined =>
    unescaped(inUrl) || (url.searchParams.get(option) ?? undefined);
  const [username, password] = [credential(url.username, 'user'), credential(url.password, 'password')];
  const port = Number(url.port || defaultPort);
  return {
    family,
    host: unescaped(url.hostname).replace(/^\[(.*)\]$/, '$1'),
    port,
    username,
    password,
    database: unescaped(url.pathname.slice(1)),
    hasOptions: url.search.length > 1,
    urlOf(database) {
      const [user, secret] = [username, password].map((part) => encodeURIComponent(part ?? ''));
      return `${family}://${user}:${secret}@${url.hostname}:${port}/${encodeURIComponent(database)}${url.search}`;
    },
    shown: `${url.protocol}//${username ? `${username}@` : ''}${url.hostname}:${port}`,
  };
}
