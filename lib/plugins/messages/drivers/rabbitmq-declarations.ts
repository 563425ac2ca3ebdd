import type { TestHandle } from '../../../core/plugin.js';
import { hasEnded } from '../deliveries.js';
import type { Link } from '../link.js';
import { refusedAccess, type Refusal } from './rabbitmq-refusal.js';
import {
  exchangeSettings,
  inequivalence,
  invalidExchange,
  invalidQueue,
  queueSettings,
  type DeclareOptions,
  type Settings,
} from './rabbitmq-settings.js';

interface Declaration {
  settings: Settings;
  isExclusive: boolean;
  link: Link;
  test: TestHandle;
}

const RESERVED = 'amq.';

const BUILT_IN = new Map(
  Object.entries({
    direct: 'direct',
    fanout: 'fanout',
    topic: 'topic',
    headers: 'headers',
    match: 'headers',
  }).map(([name, type]) => [RESERVED + name, exchangeSettings(type, {})]),
);

export const ON_DEFAULT_EXCHANGE = refusedAccess('operation not permitted on the default exchange');

const reserved = (kind: string, name: string): Refusal =>
  refusedAccess(`${kind} name '${name}' contains reserved prefix 'amq.*'`);

/** What a closed connection has declared stays, as on a broker, but no longer than its test. */
const stands = ({ link, test, isExclusive, settings }: Declaration): boolean =>
  !link.isClosed || !(isExclusive || settings.auto_delete || hasEnded(test));

/** The queues and exchanges that have been declared in one suite. Each method gives RabbitMQ's refusal, if it has one. */
export class Declarations {
  readonly #byName = new Map<string, Declaration[]>();

  queue(link: Link, name: string, options: DeclareOptions): Refusal | undefined {
    if (name.startsWith(RESERVED)) return reserved('queue', name);
    const [what, settings] = [describe(link, 'queue', name), queueSettings(options)];
    const invalid = invalidQueue(what, settings);
    return invalid || !name
      ? invalid
      : this.#declare(link, what, settings, { isExclusive: !!options.exclusive });
  }

  exchange(link: Link, name: string, type: string, options: DeclareOptions): Refusal | undefined {
    if (!name) return ON_DEFAULT_EXCHANGE;
    const [what, settings] = [describe(link, 'exchange', name), exchangeSettings(type, options)];
    const builtIn = BUILT_IN.get(name);
    if (builtIn) return inequivalence(what, builtIn, settings);
    if (name.startsWith(RESERVED)) return reserved('exchange', name);
    return invalidExchange(type) ?? this.#declare(link, what, settings, { isExclusive: false });
  }

  #declare(
    link: Link,
    what: string,
    settings: Settings,
    { isExclusive }: { isExclusive: boolean },
  ): Refusal | undefined {
    const key = `${link.party.virtualHost.server} ${what}`;
    const standing = this.#byName.get(key)?.filter(stands) ?? [];
    const [first] = standing;
    if (first && (first.isExclusive ? first.link !== link : isExclusive))
      return { kind: 'RESOURCE_LOCKED', reason: `cannot obtain exclusive access to locked ${what}` };
    const refusal = first && inequivalence(what, first.settings, settings);
    if (!refusal && !standing.some((each) => each.link === link))
      this.#byName.set(key, [
        ...standing,
        { settings, isExclusive, link, test: link.broker().currentTest() },
      ]);
    return refusal;
  }
}

function describe({ party }: Link, kind: string, name: string): string {
  return `${kind} '${name}' in vhost '${party.virtualHost.name}'`;
}
