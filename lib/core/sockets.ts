import { syncBuiltinESMExports } from 'node:module';
import net from 'node:net';
import tls from 'node:tls';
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

/** Sends a connection elsewhere, without TLS. `open` connects the socket, and may adapt it. */
export interface Detour extends Endpoint {
  open(socket: net.Socket, connect: () => void): void;
}

export interface SocketRule {
  /** Asked before any guard. */
  redirect?(to: Endpoint): Detour | undefined;
  /** It may hold the connection back by returning `'later'`. `connect` then goes on with the rules that follow. */
  guard?(to: Endpoint, socket: net.Socket, connect: (verdict?: Verdict) => void): Verdict | 'later';
  /** It is also asked about a connection that was there before it, when that is next written to. */
  seesKept?: boolean;
}

let rules: SocketRule[] = [];
let own = 0;
/** The rules that each socket has passed. One that is ours, or that a rule has vouched for, has passed all. */
const passed = new WeakMap<object, SocketRule[] | 'all'>();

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

/** Reads the arguments of `tls.connect` or `socket.connect`. */
function endpointOf(args: unknown[]): Endpoint {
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

function detourFor(to: Endpoint): Detour | undefined {
  for (const rule of rules) {
    const detour = rule.redirect?.(to);
    if (detour) return detour;
  }
  return undefined;
}

type Connect = (this: net.Socket, ...args: unknown[]) => net.Socket;

const detours = new WeakMap<net.Socket, Detour>();

function guardedConnect(connect: Connect): Connect {
  return function (...given) {
    const args = Array.isArray(given[0]) ? (given[0] as unknown[]) : given;
    const to = endpointOf(args);
    const detour = isOwnConnection() ? undefined : (detours.get(this) ?? detourFor(to));
    passed.set(this, isOwnConnection() || detour ? 'all' : rules);
    if (isOwnConnection()) return connect.apply(this, given);
    if (detour) {
      const { host, port } = detour;
      detour.open(this, () =>
        connect.call(
          this,
          { host, port },
          args.find((arg) => typeof arg === 'function'),
        ),
      );
      return this;
    }
    const waiting = [...rules];
    const decide = (earlier?: Verdict): void => {
      let verdict: Verdict | 'later' = earlier;
      while (!verdict && waiting.length > 0) verdict = waiting.shift()!.guard?.(to, this, later);
      if (verdict === true) passed.set(this, 'all');
      const goes = !verdict || verdict === true;
      // As during a name look-up: what is written meanwhile waits.
      Object.assign(this, { connecting: !goes });
      if (goes) connect.apply(this, given);
      // After the caller has added its listeners.
      else if (verdict !== 'later') void nextTurn().then(() => this.destroy(verdict as Error));
    };
    const later = (verdict?: Verdict): void => void (this.destroyed || decide(verdict));
    decide();
    return this;
  };
}

/** A private server has no certificate, so the client gets a plain socket that says what a secure one would. */
function detouredTls(connect: typeof tls.connect): typeof tls.connect {
  return ((...args: unknown[]) => {
    const upgrades = args.some((arg) => (arg as { socket?: unknown } | undefined)?.socket);
    const detour = upgrades || isOwnConnection() ? undefined : detourFor(endpointOf(args));
    if (!detour) return Reflect.apply(connect, tls, args) as unknown;
    const socket = Object.assign(new net.Socket(), { authorized: true, encrypted: true });
    const callback = args.find((arg) => typeof arg === 'function') as (() => void) | undefined;
    if (callback) socket.once('secureConnect', callback);
    detours.set(socket, detour);
    return socket.connect(detour, () => socket.emit('secureConnect'));
  }) as typeof tls.connect;
}

type Kept = net.Socket & { server?: unknown; _parent?: object; _host?: string; servername?: string };

/** An error if a connection that was open before a rule came may not go on. */
function objectionTo(socket: Kept): Error | undefined {
  const before = passed.get(socket) ?? (socket._parent && passed.get(socket._parent));
  if (before === 'all' || before === rules || socket.server || socket.connecting) return undefined;
  passed.set(socket, rules);
  if (!socket.remotePort) return undefined;
  const to = { host: socket._host || socket.servername || socket.remoteAddress!, port: socket.remotePort };
  for (const rule of rules.filter((each) => each.seesKept && !before?.includes(each))) {
    // Its client connects again, and is then sent the right way.
    if (rule.redirect?.(to)) return Object.assign(new Error('write EPIPE'), { code: 'EPIPE' });
    const verdict = rule.guard?.(to, socket, () => {});
    if (verdict) return typeof verdict === 'object' ? verdict : undefined;
  }
  return undefined;
}

const watchSockets = sharedPatch(() => [
  patch(net.Socket.prototype as { connect: Connect }, 'connect', guardedConnect),
]);

const watchTls = sharedPatch(() => {
  const undo = patch(tls, 'connect', detouredTls);
  syncBuiltinESMExports();
  return [syncBuiltinESMExports, undo];
});

const watchWrites = sharedPatch(() =>
  (['_write', '_writev'] as const).map((method) =>
    patch(
      net.Socket.prototype,
      method,
      (write) =>
        function (this: net.Socket, ...args: unknown[]) {
          const objection = objectionTo(this);
          if (objection) (args.at(-1) as (error: Error) => void)(objection);
          else Reflect.apply(write!, this, args);
        },
    ),
  ),
);

/** Shows each outgoing connection to `rule` before any look-up or packet. Returns the undo. */
export function guardSockets(rule: SocketRule, place: 'first' | 'last'): () => void {
  const undos = [watchSockets(), rule.redirect && watchTls(), rule.seesKept && watchWrites()];
  rules = place === 'first' ? [rule, ...rules] : [...rules, rule];
  return () => {
    rules = rules.filter((each) => each !== rule);
    for (const undo of undos) if (undo) undo();
  };
}
