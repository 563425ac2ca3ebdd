// The native parts of Node's sockets and child processes. Checked against Node 20 to 24.
import { ChildProcess } from 'node:child_process';
import type { Server, Socket } from 'node:net';
import { patchMethod } from './prototypes.js';

function binding(name: string): any {
  const { noDeprecation } = process;
  Reflect.set(process, 'noDeprecation', true);
  try {
    return (process as any).binding(name);
  } finally {
    Reflect.set(process, 'noDeprecation', noDeprecation);
  }
}

const ownerOf = (handle: any): Socket | undefined =>
  handle[Object.getOwnPropertySymbols(handle).find(({ description }) => description === 'owner_symbol')!];

/** Sees each connection as it is handed to the system, under every patch of `net`. It is made when `go` is called. */
export function beforeSystemConnects(
  check: (socket: Socket, to: { host: string; port: number; path?: string }, go: () => void) => void,
): void {
  const methods = [
    [binding('tcp_wrap').TCP, 'connect'],
    [binding('tcp_wrap').TCP, 'connect6'],
    [binding('pipe_wrap').Pipe, 'connect'],
  ];
  for (const [{ prototype }, method] of methods) {
    patchMethod(prototype, method, (handle, connect, [request, address, port]) => {
      const socket: any = ownerOf(handle);
      if (!socket) return connect();
      const to =
        port === undefined
          ? { host: 'localhost', port: 0, path: address }
          : { host: socket._host || address, port };
      let [status, isLate] = [0, false];
      check(socket, to, () => {
        status = connect();
        if (isLate && status) request.oncomplete(status, handle, request, true, true);
      });
      isLate = true;
      return status;
    });
  }
}

/** The address that a connected client socket has asked for. */
export function peerOf(socket: any): { host: string; port: number } | undefined {
  if (socket.server || socket.connecting || !socket.remotePort) return undefined;
  return { host: socket._host || socket.servername || socket.remoteAddress, port: socket.remotePort };
}

/** The socket under a TLS socket that was laid over it. */
export const transportOf = (socket: any): Socket | undefined => socket._parent ?? undefined;

const active = (): any[] => (process as any)._getActiveHandles();

/** Those of this process that keep it alive. */
export const activeServers = (): Server[] => active().filter((each) => each?.listening && each.address);
export const activeSockets = (): Socket[] => active().filter((each) => each?.remotePort);

/** `start` may change the variables, which are `NAME=value`. What it returns gets the child, unless that has ended. */
export function beforeSpawn(
  start: (variables: string[]) => ((child?: ChildProcess) => void) | undefined,
): void {
  const around = (self: any, spawn: () => unknown, [options]: any[]): unknown => {
    const started = Array.isArray(options?.envPairs) ? start(options.envPairs) : undefined;
    const result = spawn();
    started?.(self instanceof ChildProcess ? self : undefined);
    return result;
  };
  patchMethod(ChildProcess.prototype, 'spawn', around);
  patchMethod(binding('spawn_sync'), 'spawn', around);
}
