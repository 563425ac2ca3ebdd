import { TestbedError } from '../../../core/errors.js';
import { driverModuleOf, driverOptionsOf } from '../../../internals/typeorm.js';
import type { Address, Family, Library, Target } from '../../drivers/driver.js';
import { libraries } from '../../routing/clients.js';
import type { DataSource, DataSourceOptions } from '../../../internals/typeorm-types.js';

interface Credentials {
  url?: string;
  socketPath?: string;
  extra?: Record<string, unknown>;
  replication?: { master: object; slaves?: object[] };
}

/** By TypeORM's `type`: the family of its server if it has one, and its `db.system.name`. */
const TYPES: Record<string, { family?: Family; system: string }> = {
  postgres: { family: 'postgres', system: 'postgresql' },
  mysql: { family: 'mysql', system: 'mysql' },
  mariadb: { family: 'mysql', system: 'mariadb' },
  sqljs: { system: 'sqlite' },
  'better-sqlite3': { system: 'sqlite' },
  sqlite: { system: 'sqlite' },
};

/** The keys of `extra` that say where to connect. */
const ADDRESS_KEYS = 'connectionString uri host port socketPath user password database ssl stream'.split(' ');

export const familyOf = ({ type }: DataSourceOptions): Family | undefined => TYPES[type]?.family;

export function systemOf({ type }: DataSourceOptions): string {
  if (Object.hasOwn(TYPES, type)) return TYPES[type]!.system;
  throw new TestbedError(
    `cannot isolate a "${type}" database. The engines are: ${Object.keys(TYPES).join(', ')}.\n` +
      `Return options for one of them from configureDatabase(), or swap the module with services.replaceModule().`,
  );
}

/** The copy of `pg` or `mysql2` that a data source uses, or else the one that it has to use. */
export function libraryOf(dataSource: DataSource): Library {
  const family = familyOf(dataSource.options)!;
  const module = driverModuleOf(dataSource);
  return module
    ? libraries.of(family, module)
    : libraries.first(family, `isolate a "${dataSource.options.type}" data source`);
}

/** Where a data source would connect: first its primary server, then its replicas. */
export function addressesOf(options: DataSourceOptions, library: Library): Address[] {
  const { replication } = options as Credentials;
  const servers = replication ? [replication.master, ...(replication.slaves ?? [])] : [options];
  return servers.map((server) => library.addressOf(driverOptionsOf(options, server)));
}

export const addressesOrNone = (dataSource: DataSource): Address[] =>
  familyOf(dataSource.options) ? addressesOf(dataSource.options, libraryOf(dataSource)) : [];

/** The options with the primary server in place of a replicated set: a replica would not see the test's writes. */
export function withoutReplicas(options: DataSourceOptions): DataSourceOptions {
  const { replication, ...rest } = options as Credentials;
  return { ...rest, ...replication?.master } as DataSourceOptions;
}

/** The app's options with nothing left of its own server. With an `alias`, the driver's patch finds the server. */
export function connectionOptions(
  options: DataSourceOptions,
  { location, database }: Target,
  alias?: string,
): DataSourceOptions {
  const { url, socketPath: _, extra, ...rest } = withoutReplicas(options) as Credentials;
  const kept = Object.fromEntries(Object.entries(extra ?? {}).filter(([key]) => !ADDRESS_KEYS.includes(key)));
  const { host, port, username, password, family } = location;
  const own = String(extra?.connectionString ?? url);
  // Such as `-c search_path=…`, which is about the app and not about its server.
  const startup = family === 'postgres' && URL.canParse(own) && new URL(own).searchParams.get('options');
  // The drivers read `sslmode` and its kin from a URL only.
  const inUrl = location.hasOptions &&
    !alias && { [family === 'postgres' ? 'connectionString' : 'uri']: location.urlOf(database) };
  return {
    ...rest,
    host: alias ?? host,
    port,
    username,
    password,
    database,
    ssl: undefined,
    extra: {
      ...kept,
      ...(startup && { options: startup }),
      ...(inUrl || (family === 'postgres' && { ssl: false })),
    },
  } as DataSourceOptions;
}
