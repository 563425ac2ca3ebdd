import type { DataSourceOptions } from './types.js';
import type { Location } from '../../../servers/location.js';
import type { ServerEngine } from '../../engines/server/server-engine.js';

interface Address {
  url?: string;
  host?: string;
  port?: number;
  socketPath?: string;
  database?: string;
  extra?: Record<string, unknown>;
  replication?: { master: Address };
}

/** The options with the primary server in place of a replicated set: a replica would not see the test's writes. */
export function withoutReplicas(options: DataSourceOptions): DataSourceOptions {
  const { replication, ...rest } = options as Address;
  return { ...rest, ...replication?.master } as DataSourceOptions;
}

export function addressOf(options: DataSourceOptions): string {
  const { url, host, port, socketPath, database, extra } = withoutReplicas(options) as Address;
  const text = String(extra?.connectionString ?? url ?? '');
  const parsed = URL.canParse(text) ? new URL(text) : undefined;
  const where = parsed
    ? [parsed.hostname, parsed.port, parsed.pathname.slice(1) || database]
    : [text || (socketPath ?? host ?? 'localhost'), port, database];
  return [options.type, ...where].join(' ').replace(/ (5432|3306) /, '  ');
}

/** The app's options with nothing left of its own server. */
export function connectionOptions(
  engine: ServerEngine,
  options: DataSourceOptions,
  location: Location,
  database: string,
): DataSourceOptions {
  const { url, socketPath: _, extra, ...rest } = withoutReplicas(options) as Address;
  const kept = Object.entries(extra ?? {}).filter(([key]) => !engine.addressKeys.includes(key));
  const { host, port, username, password } = location;
  return {
    ...rest,
    host,
    port,
    username,
    password,
    database,
    ssl: undefined,
    extra: { ...Object.fromEntries(kept), ...engine.extraFor(location, database, url) },
  } as DataSourceOptions;
}
