// TypeORM is patched once for the process, so each `initialize()` has to find the testbed that it belongs to.
import { origin } from '../../../core/origin.js';
import type { RunningTestbed } from '../../../core/test-scope.js';
import type { DataSource } from '../../../internals/typeorm-types.js';
import { hasStopped, nearbyApps, runningApp } from '../../routing/clients.js';
import { showAddress, type Address } from '../../sql/address.js';
import { addressesOf, familyOf, libraryOf } from './connection-options.js';

/** TypeORM's own `initialize()`. */
export type Connect = () => Promise<DataSource>;

/** The data sources of one testbed. */
export interface DataSourceOwner {
  /** Whether a data source is the app's, although the app's own code is not what initializes it. */
  owns(dataSource: DataSource): boolean;
  initialize(dataSource: DataSource, connect: Connect): Promise<DataSource>;
}

export const ownersByTestbed = new WeakMap<RunningTestbed, DataSourceOwner>();
/** Whose each data source last was. */
export const lastOwners = new WeakMap<DataSource, WeakRef<DataSourceOwner>>();

export function addressesOrNone(dataSource: DataSource): Address[] {
  return familyOf(dataSource.options) ? addressesOf(dataSource.options, libraryOf(dataSource)) : [];
}

/** Every `initialize()` of the process comes here. */
export function dispatch(dataSource: DataSource, connect: Connect): Promise<DataSource> {
  if (origin.getStore()?.internal) return connect();
  const running = runningApp();
  const nearby = nearbyApps().flatMap(({ testbed }) => ownersByTestbed.get(testbed) ?? []);
  const owner =
    (running && ownersByTestbed.get(running.testbed)) ?? nearby.find((each) => each.owns(dataSource));
  if (owner) return owner.initialize(dataSource, connect);
  if (!lastOwners.has(dataSource)) return connect();
  const [address] = addressesOrNone(dataSource);
  const { type, database } = dataSource.options;
  const isInMemory = !address && (type === 'sqljs' || database === ':memory:');
  return isInMemory
    ? connect()
    : Promise.reject(hasStopped(address ? showAddress(address) : String(database)));
}
