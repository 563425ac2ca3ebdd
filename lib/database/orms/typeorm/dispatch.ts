// TypeORM is patched once for the process, so each `initialize()` has to find the testbed that it belongs to.
import { origin } from '../../../core/origin.js';
import type { DataSource } from '../../../internals/typeorm-types.js';
import { nearbyApps, runningApp } from '../../routing/clients.js';
import { refuseStopped } from '../../routing/refusals.js';
import { showAddress } from '../../sql/address.js';
import { addressesOrNone } from './connection-options.js';

/** Whose each data source last was. */
export const lastOwners = new WeakMap<DataSource, WeakRef<object>>();

/** Every `initialize()` of the process comes here. */
export async function dispatch(
  dataSource: DataSource,
  connect: () => Promise<DataSource>,
): Promise<DataSource> {
  if (origin.getStore()?.internal) return connect();
  const app = runningApp() ?? nearbyApps().find(({ orm }) => orm.owns(dataSource));
  if (app) return app.orm.initialize(dataSource, connect);
  if (!lastOwners.has(dataSource)) return connect();
  const [address] = addressesOrNone(dataSource);
  const { type, database } = dataSource.options;
  const isInMemory = !address && (type === 'sqljs' || database === ':memory:');
  return isInMemory ? connect() : refuseStopped(address ? showAddress(address) : String(database));
}
