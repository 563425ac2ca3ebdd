// Names a seed or a migration command that has done its work, and is kept alive only by its connections.
import { createHook } from 'node:async_hooks';
import { Socket } from 'node:net';
import { relative } from 'node:path';
import { warn } from '../core/errors.js';
import { activeSockets } from '../internals/node-bindings.js';
import { isPoolFile, stateOfResource } from '../internals/node-resources.js';
import { patchMethod } from '../internals/prototypes.js';
import { Trace } from '../node/trace.js';

const LOOK_EVERY_MS = 500;

/** The clients of `pg` and `mysql2`, of which it is known whether they wait for the server. */
export interface KnownClients {
  open: number;
  busy: number;
}

/** For each socket, how much it had received when it last sent something. */
const readAtWrite = new WeakMap<Socket, number>();
const awaitsAnswer = (socket: Socket): boolean => readAtWrite.get(socket) === socket.bytesRead;

function watchPoolTimers(): () => NodeJS.Timeout[] {
  let timers: NodeJS.Timeout[] = [];
  createHook({
    init(_id, type, _trigger, timer) {
      if (type === 'Timeout' && isPoolFile(new Trace(8).caller)) timers.push(timer as NodeJS.Timeout);
    },
  }).enable();
  return () => (timers = timers.filter((timer) => stateOfResource('timer', timer).open));
}

/**
 * Node itself says whether anything else is left to do: with the connections to `port` and their pools' timers
 * unreferenced for a moment, it emits `beforeExit`.
 */
export function watchOpenPool(port: number, clients: () => KnownClients): void {
  const poolTimers = watchPoolTimers();
  let sockets: Socket[] = [];
  let timers: NodeJS.Timeout[] = [];
  let hasWarned = false;
  const isIdle = (): boolean =>
    sockets.some(({ destroyed }) => !destroyed) && !sockets.some(awaitsAnswer) && clients().busy === 0;

  function referenceAgain(): void {
    for (const each of [...sockets.splice(0), ...timers.splice(0)]) each.ref();
  }

  function look(): void {
    referenceAgain();
    sockets = activeSockets().filter(({ remotePort }) => remotePort === port);
    timers = poolTimers().filter((timer) => timer.hasRef());
    if (isIdle()) for (const each of [...sockets, ...timers]) each.unref();
    else referenceAgain();
  }

  /** Of any other client, it is only likely that it waits for nothing. */
  const isAllKnown = (): boolean => timers.length === 0 && sockets.length <= clients().open;

  function nameIt(): void {
    const canNeverEnd = isAllKnown();
    if (hasWarned && !canNeverEnd) return;
    hasWarned = true;
    warn(
      `${relative('.', process.argv[1] ?? '') || 'the script'} has nothing left to do, but holds its database connections open, ` +
        `and so ${canNeverEnd ? 'would never end' : 'does not end until they time out'}. Close its pool when it is done, ` +
        `as with pool.end(), dataSource.destroy() or app.close().`,
    );
    if (canNeverEnd) process.exit(1);
  }

  for (const method of ['_write', '_writev'])
    patchMethod(
      Socket.prototype,
      method,
      (socket: Socket, write) => (readAtWrite.set(socket, socket.bytesRead), write()),
    );
  patchMethod(process, 'emit', (_, emit, [event]) => {
    if (event !== 'beforeExit' || sockets.length === 0) return emit();
    const hasClosed = sockets.every(({ destroyed }) => destroyed);
    // pg's `allowExitOnIdle` unreferences the pool's timers, and the client's own socket, which is not the real one.
    if (isIdle() && isAllKnown() && poolTimers().length > 0) return emit();
    if (isIdle()) nameIt();
    referenceAgain();
    return hasClosed && !poolTimers().some((timer) => timer.hasRef()) && emit();
  });
  setInterval(look, LOOK_EVERY_MS).unref();
}
