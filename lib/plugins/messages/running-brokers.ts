import { replaceDrivers, type DriverSource } from '../../internals/nest-microservices.js';
import type { Broker } from './broker.js';
import { DRIVERS } from './drivers/drivers.js';
import { Link } from './link.js';

const brokers = new Set<Broker>();

/** The broker of the running code. What an ended test has left running stays with that test's suite. */
function currentBroker(): Broker | undefined {
  const all = [...brokers];
  const ours = all.filter(({ parts }) => parts.context.isOurs());
  return (
    all.find(({ parts }) => parts.context.isLate()) ?? ours.find(({ isStopped }) => !isStopped) ?? ours.at(-1)
  );
}

function currentSource(): DriverSource | undefined {
  const broker = currentBroker();
  return (
    broker && {
      meet: (party) => broker.meet(party),
      connecting: (done) => void broker.parts.deliveries.track('a client that connects to its broker', done),
      driverFor: (party) =>
        DRIVERS[party.transport](new Link(party, party.role === 'Server' ? () => broker : currentBroker)),
    }
  );
}

/** Puts a broker behind the servers and clients of its suite, until nothing of the app can run any more. */
export function install(nest: object, broker: Broker): void {
  const { context } = broker.parts;
  const undo = replaceDrivers(nest, currentSource);
  brokers.add(broker);
  context.onInert(() => (brokers.delete(broker), undo()));
  context.onStop(() => (broker.isStopped = true));
}
