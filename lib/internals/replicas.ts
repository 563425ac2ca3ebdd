// Where ORMs keep the replicas that an app has declared. Checked against Drizzle 0.45, Sequelize 6.37 and MikroORM 6.6.
import { sameServer, type Endpoint } from '../node/endpoint.js';
import { ownField, withFields } from './fields.js';

/** A pool or a client of the driver, or else a server. */
export type Replica = { client: object } | Endpoint;

/** One at the primary's own address, as on a developer's machine, cannot be told from it. */
function apartFrom(primary: any, replicas: any[]): Endpoint[] {
  const endpointOf = ({ host = 'localhost', port = primary.port }: any): Endpoint => ({
    host,
    port: Number(port),
  });
  return replicas.map(endpointOf).filter((each) => !sameServer(each, endpointOf(primary)));
}

/** The promise API of mysql2 wraps the driver's own object. */
const driverObjectOf = (client: any): object =>
  client?.Promise && (client.pool ?? client.connection)?.config ? (client.pool ?? client.connection) : client;

function replicasOf(value: any): Replica[] {
  const drizzles = ownField(value, '$replicas');
  if (drizzles) return drizzles.map(({ $client }: any) => ({ client: driverObjectOf($client) }));
  const sequelize = ownField(value, 'connectionManager')?.config;
  if (sequelize?.replication)
    return apartFrom(
      { ...sequelize, ...sequelize.replication.write },
      [sequelize.replication.read ?? []].flat(),
    );
  const driver = ownField(value, 'driver');
  const mikro = ownField(driver, 'replicas');
  if (!Array.isArray(mikro) || !driver.connection?.getConnectionOptions) return [];
  return apartFrom(
    driver.connection.getConnectionOptions(),
    mikro.map((each) => each.getConnectionOptions()),
  );
}

/** Those of these values, and of their fields. */
export const declaredReplicas = (values: unknown[]): Replica[] => withFields(values).flatMap(replicasOf);
