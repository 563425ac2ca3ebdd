// The private parts of @nestjs/microservices: the fields of a server or a client. Checked against 10.4, 11.2 and 12.6.
import { unescape } from 'node:querystring';
import { plainHost } from '../node/endpoint.js';
import type { TransportName } from './nest-microservices-wire.js';

/** What ends the names of a transport's classes. */
export const CLASS_NAMES: Record<TransportName, string> = {
  kafka: 'Kafka',
  rabbitmq: 'RMQ',
  nats: 'Nats',
  mqtt: 'Mqtt',
};

export interface VirtualHost {
  server: string;
  name: string;
}

/** `amqp-connection-manager` takes a URL, an object with one, or an object with its parts. */
function virtualHostOf(given: any = 'amqp://localhost'): VirtualHost {
  const text = given?.url ?? given;
  const url = typeof text === 'string' && URL.canParse(text) ? new URL(text) : undefined;
  const { hostname = 'localhost', port } = url ?? text ?? {};
  const name = url ? unescape(url.pathname.slice(1)) : text?.vhost;
  return { server: `${plainHost(hostname)}:${port || 5672}`, name: name || '/' };
}

/** One of the app's servers or clients. */
export class Party {
  constructor(
    /** The exports of @nestjs/microservices. */
    readonly nest: any,
    readonly instance: any,
    readonly transport: TransportName,
    readonly role: 'Server' | 'Client',
  ) {}

  /** A server or client of this transport as Nest makes it without options, as far as its serializers go. */
  standard(role: 'Server' | 'Client'): any {
    const blank = Object.create(this.nest[role + CLASS_NAMES[this.transport]].prototype);
    blank.options = {};
    blank.initializeSerializer(undefined);
    blank.initializeDeserializer(undefined);
    return blank;
  }

  /** The serializer or deserializer, if the app has brought its own. */
  custom(part: 'serializer' | 'deserializer'): object | undefined {
    const own = this.instance[part];
    return own.constructor === this.standard(this.role)[part].constructor ? undefined : own;
  }

  get queue(): string | undefined {
    return this.transport === 'rabbitmq' ? this.instance.queue : undefined;
  }

  /** The exchange through which a RabbitMQ server gets its messages, if they do not come straight to its queue. */
  get exchange(): string | undefined {
    const { wildcards, exchangeType, exchange, queue } = this.instance.options ?? {};
    return wildcards || exchangeType === 'fanout' ? (exchange ?? queue) : undefined;
  }

  /** Where a RabbitMQ party's queues would be. Its other URLs are nodes of the same cluster. */
  get virtualHost(): VirtualHost {
    return virtualHostOf(this.instance.options?.urls?.[0]);
  }

  /** Whether an MQTT party has asked for the version that has properties. */
  get speaksMqtt5(): boolean {
    return this.instance.options?.protocolVersion === 5;
  }

  get acknowledgesByHand(): boolean {
    return this.instance.noAck === false;
  }

  /** What a server has handlers for. */
  get routes(): string[] {
    return Array.from(this.instance.messageHandlers.keys(), String);
  }

  /** The handler that a server would call, with the route that it was declared for. */
  handlerFor(route: string): { route: string; answers: boolean } | undefined {
    const handler = this.instance.getHandlerByPattern(route);
    if (!handler) return undefined;
    const declared = [...this.instance.messageHandlers].find(([, each]) => each === handler);
    // Only on Kafka does an event handler leave a request without a reply.
    const answers = this.transport !== 'kafka' || !handler.isEventHandler;
    return { route: String(declared?.[0] ?? route), answers };
  }
}

const STOP = Symbol('stop before connecting');

/** Nest 12 loads the NATS package, which it needs for inboxes and headers, in the method that connects. */
export async function loadNats(instance: object, connect: () => unknown): Promise<void> {
  const options = {
    get() {
      throw STOP;
    },
  };
  try {
    await connect.call(Object.create(instance, { options }));
  } catch (error) {
    if (error !== STOP) throw error;
  }
}
