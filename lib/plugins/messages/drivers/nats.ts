import { bytesOf, natsMessage, type Wire } from '../../../internals/nest-microservices-wire.js';
import type { Link } from '../link.js';
import { matches } from '../wildcards.js';

interface PublishOptions {
  reply?: string;
  headers?: object;
}

interface SubscribeOptions {
  queue?: string;
  callback?(error: null, message: object): unknown;
}

/** A subject stands in a line of the protocol, where white space would end it. */
function checkSubject(subject: string): void {
  if (!subject || /[ \t\r\n]/.test(subject))
    throw Object.assign(new Error(`illegal subject: '${subject}'`), { name: 'InvalidSubjectError' });
}

/** Stands for a connection of the packages `nats` and `@nats-io/transport-node`. */
export function natsConnection(link: Link): object {
  let markClosed!: () => void;
  const closed = new Promise<void>((resolve) => (markClosed = resolve));
  const close = async (): Promise<void> => (link.close(), markClosed());
  const lacking = link.lacking('a NATS connection', [
    'request',
    'requestMany',
    'jetstream',
    'jetstreamManager',
    'reconnect',
  ]);
  function publish(address: string, data: unknown, { reply, headers }: PublishOptions = {}): void {
    checkSubject(address);
    link.publish({ transport: 'nats', address, body: bytesOf(data), headers, replyTo: reply });
  }
  const messageOf = (wire: Wire): object => ({
    ...natsMessage(wire),
    respond(data: unknown, options?: PublishOptions): boolean {
      if (wire.replyTo) publish(wire.replyTo, data, options);
      return !!wire.replyTo;
    },
  });
  return {
    ...lacking,
    info: { headers: true },
    publish,
    subscribe(subject: string, { queue, callback }: SubscribeOptions = {}) {
      checkSubject(subject);
      if (!callback) link.lacking('a NATS connection without a callback', ['subscribe']).subscribe!();
      const unsubscribe = link.subscribe({
        takes: ({ address }) => matches('nats', subject, address),
        group: queue || undefined,
        route: subject,
        receive: (wire) => callback!(null, messageOf(wire)),
      });
      return { unsubscribe, drain: async () => unsubscribe(), getSubject: () => subject };
    },
    // The connection never drops, so the only news is its end.
    status: () => ({ [Symbol.asyncIterator]: () => ({ next: () => closed.then(() => ({ done: true })) }) }),
    flush: async () => {},
    close,
    drain: close,
    closed: () => closed,
    isClosed: () => link.isClosed,
    isDraining: () => false,
  };
}
