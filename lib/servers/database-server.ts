import { TestbedError } from '../core/errors.js';
import type { UndoStack } from '../core/undo-stack.js';
import { postgresWith } from './embedded-postgres.js';
import { joinEmbedded } from './embedded.js';
import { parseLocation, type Location } from './location.js';

/** Only the embedded server can be chosen for its `extensions`. */
export type Locate = (family: Location['family'], extensions?: string[]) => Promise<Location>;

/**
 * Where the test databases are made.
 * @example override databaseServer = DatabaseServer.embedded();
 */
export interface DatabaseServer {
  /**
   * The name of the function that made it.
   * @example expect(DatabaseServer.embedded().kind).toBe('embedded');
   */
  readonly kind: 'embedded' | 'at' | 'from' | 'inPlace';
  /** @internal How one testbed finds its servers. Undefined for the app's own database. */
  locator(undo: UndoStack): Locate | undefined;
  /** @internal The kind of server, where its URL is known in advance. */
  family?(): Location['family'] | undefined;
}

/**
 * The places for test databases.
 * @example override databaseServer = DatabaseServer.embedded();
 */
export const DatabaseServer = {
  /**
   * A throw-away server on loopback, started on demand and shared by the project's test processes.
   * @example override databaseServer = DatabaseServer.embedded();
   */
  embedded: (): DatabaseServer => ({
    kind: 'embedded',
    locator(undo) {
      const joined: Record<string, Promise<Location>> = {};
      return (family, extensions = []) => {
        const program = extensions.length > 0 ? postgresWith(extensions) : undefined;
        return (joined[program ?? family] ??= joinEmbedded(family, undo, program));
      };
    },
  }),
  /**
   * A running server, whose account must be allowed to create databases.
   * @example override databaseServer = DatabaseServer.at('postgres://postgres@localhost/postgres');
   */
  at: (url: string): DatabaseServer => ({
    kind: 'at',
    family: () => parseLocation(url, 'the argument of DatabaseServer.at()').family,
    locator: () => async () => parseLocation(url, 'the argument of DatabaseServer.at()'),
  }),
  /**
   * A server that `start` provides, such as a container. Its `stop` is called when the testbed stops.
   * @example override databaseServer = DatabaseServer.from(() => startContainer());
   */
  from: (start: () => Promise<{ url: string; stop?: () => unknown }>): DatabaseServer => ({
    kind: 'from',
    locator(undo) {
      let location: Promise<Location> | undefined;
      const run = async (): Promise<Location> => {
        const server = await start();
        undo.push(() => server?.stop?.());
        return parseLocation(server?.url, 'the url from DatabaseServer.from()');
      };
      return () => (location ??= run());
    },
  }),
  /**
   * The app's own database, with its schema as it is. It is only for the default and transaction strategies.
   * @example override databaseServer = DatabaseServer.inPlace();
   */
  inPlace: (): DatabaseServer => ({ kind: 'inPlace', locator: () => undefined }),
};

/** The embedded server, unless `TESTBED_DATABASE_URL` names another. */
export const defaultServer: DatabaseServer = {
  kind: 'embedded',
  family() {
    const url = process.env.TESTBED_DATABASE_URL;
    return url ? parseLocation(url, 'TESTBED_DATABASE_URL').family : undefined;
  },
  locator(undo) {
    const embedded = DatabaseServer.embedded().locator(undo)!;
    return async (family, extensions) => {
      const url = process.env.TESTBED_DATABASE_URL;
      return url ? parseLocation(url, 'TESTBED_DATABASE_URL') : embedded(family, extensions);
    };
  },
};

export function checkServer(server: DatabaseServer | undefined): void {
  if (typeof server?.locator === 'function') return;
  throw new TestbedError(
    'databaseServer is not a server. Call one, as in DatabaseServer.at(url) or .embedded().',
  );
}
