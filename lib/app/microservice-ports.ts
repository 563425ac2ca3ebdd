import { AsyncLocalStorage } from 'node:async_hooks';
import { Server, type AddressInfo } from 'node:net';
import { TestbedError } from '../core/errors.js';
import type { UndoStack } from '../core/undo-stack.js';
import { hooks } from '../fence/hooks.js';
import { transportServerOf } from '../internals/nest.js';
import { endpointIn, LOOPBACK, withEndpoint } from '../node/endpoint.js';
import { patch, sharedPatch } from '../node/patch.js';

/** Set in all that a transport's `listen()` does. gRPC opens its server only after a look-up. */
const listening = new AsyncLocalStorage<(server: Server, args: unknown[]) => unknown[]>();

const moveServers = sharedPatch(() => [
  patch(
    Server.prototype,
    'listen',
    (listen) =>
      function (this: Server, ...args: unknown[]) {
        return Reflect.apply(listen, this, listening.getStore()?.(this, args) ?? args) as Server;
      },
  ),
  () => listening.disable(),
]);

/** Gives each microservice of an app a free loopback port, so that apps can run side by side. */
export class MicroservicePorts {
  /** By the port that the app asked for. */
  readonly #ports = new Map<number, number>();

  constructor(
    /** The suite, whose clients prefer its own servers to those of another. */
    private readonly owner: string,
    private readonly undo: UndoStack,
  ) {}

  /** To call before the microservice listens. */
  manage<T extends object>(microservice: T): T {
    const transport = transportServerOf(microservice);
    this.undo.push(moveServers());
    patch(transport, 'listen', (listen) => (done, ...more) => {
      // Later, the handlers of its messages may open servers of their own.
      let isStarting = true;
      const started = (...outcome: unknown[]): void => {
        isStarting = false;
        done?.(...outcome);
      };
      return listening.run(
        (server, args) => (isStarting ? this.#move(server, args) : args),
        () => listen.call(transport, started, ...more),
      );
    });
    return microservice;
  }

  #move(server: Server, args: unknown[]): unknown[] {
    const asked = endpointIn(args);
    if (asked.path || Number.isNaN(asked.port)) return args;
    server.prependOnceListener('listening', () => {
      const { port } = server.address() as AddressInfo;
      this.#ports.set(asked.port || port, port);
      if (asked.port) server.once('close', hooks.noteMove({ asked, port, owner: this.owner }));
    });
    return withEndpoint(args, { host: LOOPBACK, port: 0 });
  }

  portFor(configured?: number): number {
    const all = [...this.#ports.keys()];
    const key = configured ?? (all.length === 1 ? all[0] : undefined);
    const port = key === undefined ? undefined : this.#ports.get(key);
    if (port) return port;
    throw new TestbedError(
      all.length === 0
        ? 'cannot use microservicePort(): no TCP or gRPC microservice of the app is listening. The entry file has to start it.'
        : `cannot tell the microservice for microservicePort(${configured ?? ''}). Give one of the ports that the app asks for: ${all.join(', ')}.`,
    );
  }
}
