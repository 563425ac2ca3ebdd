import { createRequire, syncBuiltinESMExports } from 'node:module';
import net from 'node:net';
import { isInterceptorLoaded, pastInterceptor } from '../../internals/msw.js';
import { patchMethod } from '../../internals/prototypes.js';
import { endpointIn } from '../../node/endpoint.js';
import type { Detour } from '../attempt.js';
import { attemptAt, detourFor, isTrusted } from './attempts.js';
import { looksSecure, upgraded } from './plain-tls.js';
import { expectsChecked, globals, takeDetour } from './sockets.js';

function detourIn(args: unknown[]): Detour | undefined {
  const upgrades = args.some((arg) => (arg as { socket?: unknown } | undefined)?.socket);
  return upgrades || isTrusted() ? undefined : detourFor(attemptAt(endpointIn(args)));
}

let isPatched = false;

/** Takes detours where the patch of a socket's `connect` would come too late. */
export function detourEarly(): void {
  if (isPatched) return;
  isPatched = true;
  patchMethod(createRequire('/')('node:tls'), 'connect', (_, connect, args) => {
    const detour = detourIn(args);
    if (!detour) return upgraded(args[0]?.socket) ?? connect();
    const socket = looksSecure(new net.Socket());
    const callback = args.find((arg) => typeof arg === 'function');
    if (callback) socket.once('secureConnect', callback);
    return takeDetour(socket, detour, [() => socket.emit('secureConnect')]);
  });
  // An interceptor may have its patch above ours, and would put its own socket between the client and the plugin.
  for (const name of ['connect', 'createConnection']) {
    patchMethod(net, name, (_, connect, args) => {
      if (!isInterceptorLoaded(globals())) return connect();
      if (expectsChecked() || isTrusted()) return pastInterceptor(globals(), connect);
      const detour = detourIn(args);
      return detour ? takeDetour(new net.Socket(), detour, args) : connect();
    });
  }
  syncBuiltinESMExports();
}
