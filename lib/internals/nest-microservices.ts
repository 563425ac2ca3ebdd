// The private parts of @nestjs/microservices: where servers and clients get their driver. Checked against 10.4, 11.2 and 12.6.
import { packageFolder } from '../project/installed.js';
import { optionalPeer } from '../project/optional-peer.js';
import { patch, sharedPatch } from '../node/patch.js';
import { activity, watchHandlers, type Call } from './nest-microservices-handlers.js';
import { CLASS_NAMES, loadNats, Party } from './nest-microservices-party.js';
import type { TransportName } from './nest-microservices-wire.js';

/** Whoever stands in for the brokers of the running code. */
export interface DriverSource {
  /** A server or a client has been constructed. */
  meet(party: Party): void;
  driverFor(party: Party): object;
  connecting(done: Promise<unknown>): void;
}

type FindSource = () => DriverSource | undefined;

interface Places {
  /** The server's method that makes the driver. A client's is always `createClient`. */
  serverMethod: string;
  /** The client's field that holds it. */
  clientField: string;
  /** What a client of Nest 12 imports when it first connects. */
  imports?: string;
}

const PLACES: Record<TransportName, Places> = {
  kafka: { serverMethod: 'createClient', clientField: 'client' },
  rabbitmq: { serverMethod: 'createClient', clientField: 'client', imports: 'amqp-connection-manager' },
  nats: { serverMethod: 'createNatsClient', clientField: 'natsClient', imports: '@nats-io/transport-node' },
  mqtt: { serverMethod: 'createMqttClient', clientField: 'mqttClient', imports: 'mqtt' },
};

const parties = new WeakMap<object, Party>();
const imitations = new WeakSet<object>();
const leaving = new WeakMap<object, Promise<unknown>>();

type PartyOf = (instance: object) => Party;

function wrap(
  target: any,
  method: string,
  around: (self: any, run: () => any, args: any[]) => unknown,
): () => void {
  return patch(
    target,
    method,
    (original) =>
      function (this: unknown, ...args: unknown[]) {
        return around(this, () => original.apply(this, args), args);
      },
  );
}

function supplyDrivers(
  prototype: any,
  method: string,
  partyOf: PartyOf,
  find: FindSource,
): Array<() => void> {
  const connect = prototype[method];
  return [
    // The one method that each of their constructors calls.
    wrap(prototype, 'initializeSerializer', (self, run, [options]) => {
      if (options) find()?.meet(partyOf(self));
      return run();
    }),
    wrap(prototype, method, (self, run) => {
      const [source, party] = [find(), partyOf(self)];
      if (!source) return run();
      if (party.role === 'Server') watchHandlers(party);
      const driver = source.driverFor(party);
      imitations.add(driver);
      return party.transport === 'nats' ? loadNats(self, connect).then(() => driver) : driver;
    }),
  ];
}

function followClients(prototype: any, field: string, partyOf: PartyOf, find: FindSource): Array<() => void> {
  const calling = (self: object, { pattern, data }: any, run: () => unknown, request?: Call['request']) =>
    activity.run({ call: { client: partyOf(self), pattern, data, request } }, run);
  return [
    wrap(prototype, 'connect', (self, run) => {
      const source = find();
      if (!source) return run();
      // A client that a module holds may have reached a real broker before this suite began.
      if (self[field] && !imitations.has(self[field]) && !leaving.has(self))
        leaving.set(
          self,
          Promise.allSettled([self.close()]).then(() => leaving.delete(self)),
        );
      const connected = leaving.get(self)?.then(run) ?? run();
      source.connecting(Promise.resolve(connected));
      return connected;
    }),
    wrap(prototype, 'dispatchEvent', (self, run, [packet]) => calling(self, packet, run)),
    wrap(prototype, 'publish', (self, run, [packet, callback]) =>
      calling(self, packet, run, { id: () => packet.id, reject: (err) => callback({ err }) }),
    ),
  ];
}

/** Gives Nest's servers and clients the drivers of whichever source `find` names. Returns the undo. */
export const replaceDrivers = sharedPatch((nest: any, find: FindSource) => [
  () => activity.disable(),
  ...(Object.keys(PLACES) as TransportName[]).flatMap((transport) => {
    const partyAs =
      (role: Party['role']): PartyOf =>
      (instance) =>
        parties.get(instance) ??
        parties.set(instance, new Party(nest, instance, transport, role)).get(instance)!;
    const { serverMethod, clientField } = PLACES[transport];
    const [server, client] = ['Server', 'Client'].map(
      (role) => nest[role + CLASS_NAMES[transport]].prototype,
    );
    return [
      ...supplyDrivers(server, serverMethod, partyAs('Server'), find),
      ...supplyDrivers(client, 'createClient', partyAs('Client'), find),
      ...followClients(client, clientField, partyAs('Client'), find),
    ];
  }),
]);

export function loadMicroservices(): Promise<object | undefined> {
  return optionalPeer('@nestjs/microservices', () => import('@nestjs/microservices'));
}

/** Has Nest import a transport's package now. Otherwise an app's first `emit()` would come long after its response. */
export async function warmUp({ nest, transport }: Party): Promise<void> {
  const { imports } = PLACES[transport];
  if (!imports || !packageFolder(imports, process.cwd())) return;
  const client = new nest[`Client${CLASS_NAMES[transport]}`]({});
  client.logger = { log() {} };
  await client.connect();
  await client.close();
}

/** The text that Nest turns a pattern into, whatever the order of an object's keys. */
export function routeOf(nest: any, pattern: unknown): string {
  return String(nest.ClientProxy.prototype.normalizePattern(pattern));
}
