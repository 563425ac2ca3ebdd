// The private parts of @nestjs/microservices: how a server keeps and calls handlers. Checked against 10.4, 11.2 and 12.6.
import { AsyncLocalStorage } from 'node:async_hooks';
import type { INestApplicationContext } from '@nestjs/common';
import { MetadataScanner, ModulesContainer } from '@nestjs/core';
import type { Party } from './nest-microservices-party.js';
import type { TransportName } from './nest-microservices-wire.js';

/** A `send()` or `emit()` of one of the app's clients. */
export interface Call {
  client: Party;
  pattern: unknown;
  data: unknown;
  /** Set for a `send()`. */
  request?: { id(): string; reject(error: Error): void };
}

/** What became of a message that a driver handed to Nest. */
export interface Handling {
  reachedHandler: boolean;
  /** What a handler failed with, after the exception filters. */
  handlerError?: unknown;
  /** What Nest threw back at the driver. */
  driverError?: unknown;
}

interface Activity {
  call?: Call;
  handling?: Handling;
  streams?: Array<Promise<void>>;
}

export const activity = new AsyncLocalStorage<Activity>();

export const isObservable = (value: any): boolean =>
  typeof value?.subscribe === 'function' && typeof value.lift === 'function';

/** The class comes from the value, as rxjs is the app's dependency and not ours. */
function watchedStream(source: any, { handling, streams }: Activity): unknown {
  let base = Object.getPrototypeOf(source);
  while (isObservable(Object.getPrototypeOf(base))) base = Object.getPrototypeOf(base);
  return new base.constructor((subscriber: any) => {
    streams!.push(new Promise((resolve) => subscriber.add(resolve)));
    return source.subscribe({
      next: (value: unknown) => subscriber.next(value),
      error: (error: unknown) => subscriber.error((handling!.handlerError = error)),
      complete: () => subscriber.complete(),
    });
  });
}

const watched = new WeakSet<object>();

/** Nest does not wait for a handler's Observable, which is also what an interceptor turns every handler into. */
export function watchHandlers({ instance }: Party): void {
  const apply = (handler: any, self: unknown, args: unknown[]): unknown => {
    const current = activity.getStore();
    const result = Reflect.apply(handler, self, args) as any;
    if (!current?.handling) return result;
    current.handling.reachedHandler = true;
    const watch = (value: unknown): unknown => (isObservable(value) ? watchedStream(value, current) : value);
    return typeof result?.then === 'function' ? result.then(watch) : watch(result);
  };
  for (const [route, handler] of instance.messageHandlers) {
    if (watched.has(handler)) continue;
    const proxy = new Proxy(handler, { apply });
    watched.add(proxy);
    instance.messageHandlers.set(route, proxy);
  }
}

/** Runs a driver's callback, and resolves when the handlers that it has called have ended. */
export async function handle(callback: () => unknown): Promise<Handling> {
  const handling: Handling = { reachedHandler: false };
  const streams: Array<Promise<void>> = [];
  try {
    await activity.run({ handling, streams }, callback);
  } catch (error) {
    handling.driverError = error;
  }
  for (const stream of streams) await stream;
  return handling;
}

const CONTEXTS: Record<string, TransportName> = {
  KafkaContext: 'kafka',
  RmqContext: 'rabbitmq',
  NatsContext: 'nats',
  MqttContext: 'mqtt',
};

/** For each pattern whose handler declares the type of its context: the transport of that type. */
export function declaredTransports(app: INestApplicationContext): Array<[unknown, TransportName]> {
  const prototypes = [...app.get(ModulesContainer).values()].flatMap(({ controllers }) =>
    Array.from(controllers.values(), ({ metatype }) => metatype?.prototype),
  );
  const metadata = (...args: unknown[]): any[] => (Reflect as any).getMetadata(...args) ?? [];
  return prototypes.flatMap((prototype) =>
    new MetadataScanner().getAllMethodNames(prototype).flatMap((method) => {
      const [transport] = metadata('design:paramtypes', prototype, method).flatMap(
        (type) => CONTEXTS[type?.name] ?? [],
      );
      const patterns = transport ? metadata('microservices:pattern', prototype[method]) : [];
      return patterns.map((pattern): [unknown, TransportName] => [pattern, transport!]);
    }),
  );
}
