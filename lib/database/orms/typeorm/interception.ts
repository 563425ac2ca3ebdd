import type { Host } from '../../../core/host.js';
import { optionalPeer } from '../../../core/optional-peer.js';
import { origin } from '../../../core/origin.js';
import { interceptTypeOrm } from '../../../internals/typeorm.js';
import type { DataSource } from './types.js';

type Connect = () => Promise<DataSource>;

/** Takes over the `initialize()` of an app's data sources. */
export interface Interceptor {
  /** Whether a data source is the app's, although the app's own code is not what initializes it. */
  claims(dataSource: DataSource): boolean;
  initialize(dataSource: DataSource, connect: Connect): Promise<DataSource>;
}

// Weak, and never emptied: what a closed app left running must not reach its configured database either.
const byHost = new WeakMap<Host, Interceptor>();
const active = new Set<Interceptor>();

function dispatch(dataSource: DataSource, connect: Connect): Promise<DataSource> {
  const from = origin.getStore();
  if (from?.internal) return connect();
  const interceptor =
    (from?.host && byHost.get(from.host)) ?? [...active].find((each) => each.claims(dataSource));
  return interceptor ? interceptor.initialize(dataSource, connect) : connect();
}

/**
 * Starts to intercept for one boot. Resolves to undefined without TypeORM, else to the function that stops.
 * After a failed boot, providers may still be on their way to connecting, so the patch has to stay.
 */
export async function intercept(
  host: Host,
  interceptor: Interceptor,
): Promise<((failed: boolean) => void) | undefined> {
  const orm = await optionalPeer('typeorm', () => import('typeorm'));
  if (!orm) return undefined;
  const unpatch = interceptTypeOrm(orm, dispatch);
  byHost.set(host, interceptor);
  active.add(interceptor);
  return (failed) => {
    active.delete(interceptor);
    if (!failed) unpatch();
  };
}
