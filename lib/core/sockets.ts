import net from 'node:net';
import { nextTurn } from './clock.js';
import { origin } from './origin.js';
import { patch, sharedPatch } from './patch.js';

/** Where a connection goes: a host and a port, or the `path` of a local socket. */
export interface Endpoint {
  host: string;
  port: number;
  path?: string;
}

/** Nothing lets the next rule decide, an error refuses, and `true` lets the connection through. */
export type Verdict = Error | true | undefined;

/** `connect` asks the rules that follow, for a rule that holds the connection back by returning `'later'`. */
export type SocketRule = (
  to: Endpoint,
  socket: net.Socket,
  connect: (verdict?: Verdict) => void,
) => Verdict | 'later';

const rules: SocketRule[] = [];
let own = 0;

/** Opens a connection of the library's, which no rule sees and which is no handle of the app. */
export function ownConnection<T>(open: () => T): T {
  own++;
  try {
    return open();
  } finally {
    own--;
  }
}

export const isOwnConnection = (): boolean => own > 0 || !!origin.getStore()?.trusted;

/** Reads the arguments of `net.connect`, `tls.connect` or `socket.connect`. */
export function endpointOf(given: unknown[]): Endpoint {
  const args = Array.isArray(given[0]) ? (given[0] as unknown[]) : given;
  const [first, second] = args;
  const options = Object.assign({}, ...args.filter((arg) => typeof arg === 'object')) as Partial<Endpoint>;
  const isPath = typeof first === 'string' && Number.isNaN(Number(first));
  const path = isPath ? first : options.path;
  const port = Number(typeof first === 'object' || isPath ? options.port : first);
  const host = (typeof second === 'string' ? second : options.host) || 'localhost';
  return path ? { host: 'localhost', port: 0, path } : { host, port };
}

export function showEndpoint({ host, port, path }: Endpoint): string {
  return path ?? `${net.isIPv6(host) ? `[${host}]` : host}:${port}`;
}

/** One name for the spellings of this machine. */
export function plainHost(host: string): string {
  const name = host.toLowerCase().replace(/^\[(.*)\]$|\.$/g, '$1');
  return /^(127\.0\.0\.1|127\.1|::1|::|0\.0\.0\.0|::ffff:127\.0\.0\.1|(0+:){7}0*1)$/.test(name)
    ? 'localhost'
    : name;
}

const watchSockets = sharedPatch(() => [
  patch(
    net.Socket.prototype,
    'connect',
    (connect) =>
      function (this: net.Socket, ...args: unknown[]) {
        if (isOwnConnection()) return Reflect.apply(connect, this, args) as net.Socket;
        const to = endpointOf(args);
        const waiting = [...rules];
        const decide = (given?: Verdict): void => {
          let verdict: Verdict | 'later' = given;
          while (!verdict && waiting.length > 0) verdict = waiting.shift()!(to, this, later);
          const goes = !verdict || verdict === true;
          // As during a name look-up: what is written meanwhile waits.
          Object.assign(this, { connecting: !goes });
          if (goes) return void Reflect.apply(connect, this, args);
          // After the caller has added its listeners.
          if (verdict !== 'later') void nextTurn().then(() => this.destroy(verdict as Error));
        };
        const later = (verdict?: Verdict): void => void (this.destroyed || decide(verdict));
        decide();
        return this;
      },
  ),
]);

/** Shows each outgoing connection to `rule` before any look-up or packet. Returns the undo. */
export function guardSockets(rule: SocketRule, place: 'first' | 'last'): () => void {
  const unpatch = watchSockets();
  if (place === 'first') rules.unshift(rule);
  else rules.push(rule);
  return () => {
    rules.splice(rules.indexOf(rule), 1);
    unpatch();
  };
}
