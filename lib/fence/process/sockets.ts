// Each connection is judged once before it is made, and again before it sends what has not been seen.
import { Socket } from 'node:net';
import { endpointIn, LOOPBACK, showEndpoint, withEndpoint } from '../../node/endpoint.js';
import { assign } from '../../node/patch.js';
import { Trace } from '../../node/trace.js';
import { isInterceptor, isPretended, pastInterceptor } from '../../internals/msw.js';
import { activeSockets, beforeSystemConnects, peerOf, transportOf } from '../../internals/node-bindings.js';
import { patchMethod } from '../../internals/prototypes.js';
import type { Attempt, Detour } from '../attempt.js';
import { protocolOfBytes, protocolOfListeners } from '../protocols.js';
import { attemptAt, calls, detourFor, isTrusted, verdictOn } from './attempts.js';
import { movedPort } from './moved-servers.js';
import { acceptTls } from './plain-tls.js';
import { endWith, refuse } from './refuse.js';
import { allRules } from './rules.js';

type Connect = (this: Socket, ...args: unknown[]) => Socket;

/** `'exempt'`: ours, sent elsewhere by a plugin, or only pretended by an interceptor. */
const known = new WeakMap<Socket, 'exempt' | { attempt: Attempt; judgedAt: number; hasSent?: boolean }>();
/** Counts the changes of what the rules would say. */
let era = 0;
let exempting = 0;
let isNextChecked = false;

export const globals = (): object[] => allRules().map(({ global }) => global);
export const rulesChanged = (): void => void era++;

/** Opens a connection that no rule and no interceptor sees. */
export function exempt<T>(open: () => T): T {
  const release = guardNames();
  exempting++;
  try {
    return pastInterceptor(globals(), open);
  } finally {
    exempting--;
    release();
  }
}

/** Says that a driver checks this socket's statements, or with none those of the next one that connects. */
export function markChecked(socket?: Socket): void {
  if (!socket) {
    isNextChecked = true;
    return queueMicrotask(() => (isNextChecked = false));
  }
  const entry = entryOf(socket);
  if (entry && entry !== 'exempt') entry.attempt.isChecked = true;
}

export const expectsChecked = (): boolean => isNextChecked;

function entryOf(socket: Socket): ReturnType<typeof known.get> {
  const entry = known.get(socket) ?? known.get(transportOf(socket)!);
  const peer = entry ? undefined : peerOf(socket);
  if (peer) known.set(socket, { attempt: attemptAt(peer), judgedAt: -1 });
  return entry ?? known.get(socket);
}

function judge(socket: Socket, attempt: Attempt, go: () => void, fail: (error: Error) => void): void {
  const verdict = verdictOn(attempt);
  if (verdict === 'ask') return askForDatabase(socket, attempt, go);
  if (verdict === 'test server' && !attempt.isOpen) acceptTls(socket);
  if (typeof verdict !== 'object') return go();
  if (!('then' in verdict)) return refuse(attempt, verdict, fail);
  void verdict.then(
    () => socket.destroyed || judge(socket, Object.assign(attempt, { hasWaited: true }), go, fail),
  );
}

/** A socket shows the server, and not the database. A PostgreSQL client speaks first, so it is told that it may. */
function askForDatabase(socket: Socket, attempt: Attempt, go: () => void): void {
  const restore = assign(socket, 'write', (...args: [Buffer]) => {
    restore();
    Object.assign(attempt, { wasAsked: true }, Buffer.isBuffer(args[0]) && protocolOfBytes(args[0]));
    admit(socket, attempt, () => (go(), socket.write(...args)));
    return true;
  });
  queueMicrotask(() => {
    const listeners = socket.rawListeners('connect') as Array<() => void>;
    // They must not hear of the real connection as well.
    for (const listener of listeners) socket.off('connect', listener);
    for (const listener of listeners) listener.call(socket);
  });
}

function admit(socket: Socket, attempt: Attempt, go: () => void): void {
  known.set(socket, { attempt, judgedAt: era });
  judge(socket, attempt, go, (error) => endWith(socket, attempt, error));
}

export function takeDetour(socket: Socket, detour: Detour, args: unknown[]): Socket {
  const callback = args.find((arg) => typeof arg === 'function') as (() => void) | undefined;
  detour.open(socket, () => exempt(() => socket.connect({ host: detour.host, port: detour.port }, callback)));
  return socket;
}

function guarded(connect: Connect): Connect {
  const isOverInterceptor = isInterceptor(connect);
  return function (...given) {
    const args = Array.isArray(given[0]) ? (given[0] as unknown[]) : given;
    const [isChecked, go] = [isNextChecked, (): Socket => connect.apply(this, given)];
    isNextChecked = false;
    if (exempting > 0 || isPretended(args)) return (known.set(this, 'exempt'), go());
    if (isTrusted()) return (known.set(this, 'exempt'), pastInterceptor(globals(), go));
    const port = movedPort(endpointIn(args));
    if (port) {
      known.set(this, 'exempt');
      return exempt(() => connect.apply(this, withEndpoint(args, { host: LOOPBACK, port })));
    }
    const attempt = { ...attemptAt(endpointIn(args)), isChecked };
    const detour = detourFor(attempt);
    if (detour) return takeDetour(this, detour, args);
    // If the connection is to be real, the interceptor opens another, which is judged when it reaches the system.
    if (isOverInterceptor && !isChecked && !attempt.protocol) {
      known.set(this, 'exempt');
      return calls.run(calls.getStore() ?? new Trace(), go);
    }
    // As during a name look-up: what is written meanwhile waits.
    Object.assign(this, { connecting: true });
    admit(this, attempt, () => {
      Object.assign(this, { connecting: false });
      if (isOverInterceptor) pastInterceptor(globals(), go);
      else go();
    });
    return this;
  };
}

let guards = 0;
let patched: { ours: Connect; under: Connect } | undefined;

/** Judges connections before their names are looked up, until the returned function is called. */
export function guardNames(): () => void {
  const prototype = Socket.prototype as { connect: Connect };
  // An interceptor that is above ours stays there, as its own sockets come through ours.
  if (prototype.connect !== patched?.ours && !(patched && isInterceptor(prototype.connect))) {
    patched = { ours: guarded(prototype.connect), under: prototype.connect };
    prototype.connect = patched.ours;
  }
  guards++;
  return () => {
    if (--guards > 0 || prototype.connect !== patched?.ours) return;
    [prototype.connect, patched] = [patched.under, undefined];
  };
}

/** Its client connects again, and is then sent the right way. */
const brokenPipe = (attempt: Attempt): Error =>
  Object.assign(new Error(`write EPIPE ${showEndpoint(attempt)}`), { code: 'EPIPE' });

function checkWrite(socket: Socket, data: unknown, write: () => void, fail: (error: Error) => void): void {
  const entry = entryOf(socket);
  if (!entry || entry === 'exempt' || (entry.judgedAt === era && entry.hasSent) || isTrusted())
    return write();
  const { attempt, judgedAt } = entry;
  const sent = protocolOfBytes(Buffer.isBuffer(data) ? data : Buffer.from(String(data).slice(0, 64)));
  const isNews =
    sent && (sent.protocol !== attempt.protocol || (sent.database ?? attempt.database) !== attempt.database);
  Object.assign(entry, { judgedAt: era, hasSent: true });
  if (judgedAt === era && !isNews) return write();
  const database = sent?.database ?? attempt.database;
  const protocol = sent?.protocol ?? attempt.protocol;
  const now = (entry.attempt = {
    ...attempt,
    protocol,
    database,
    wasAsked: false,
    isOpen: true,
    line: attemptAt(attempt).line,
  });
  // A goodbye is no statement, and harms nobody.
  if (!sent && /^(postgres|mysql)$/.test(protocol ?? '')) return ((entry.judgedAt = judgedAt), write());
  if (detourFor(now)) return fail(brokenPipe(now));
  judge(socket, now, write, fail);
}

/** Cuts the open connections that a plugin would have sent elsewhere, and gives their number. */
export function cutStrays(): number {
  return activeSockets().filter((socket) => {
    const entry = socket.destroyed ? undefined : entryOf(socket);
    if (!entry || entry === 'exempt') return false;
    entry.attempt.protocol ??= protocolOfListeners(socket);
    return detourFor(entry.attempt) && socket.destroy();
  }).length;
}

let isWatching = false;

/** These two patches stay, as what an app has left running may outlive its test file. */
export function watchSockets(): void {
  if (isWatching) return;
  isWatching = true;
  beforeSystemConnects((socket, to, go) => {
    if (known.has(socket) || isTrusted()) go();
    else admit(socket, attemptAt(to), go);
  });
  for (const method of ['_write', '_writev']) {
    patchMethod(Socket.prototype, method, (socket, write, args) =>
      checkWrite(socket, method === '_write' ? args[0] : args[0][0].chunk, write, args.at(-1)),
    );
  }
}
