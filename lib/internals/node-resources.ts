// The private parts of Node's timers, handles and requests. Checked against Node 20 to 24.
import { AsyncResource } from 'node:async_hooks';

/** A `stream` of zlib lasts as a handle does, and works as a request does while it has a chunk. */
export type Kind = 'timer' | 'handle' | 'request' | 'stream';

const HANDLES = /^(TCP|PIPE)(SERVER)?WRAP$|^(UDP|PROCESS|FSEVENT)WRAP$|^WORKER$/;
/** What is over within the turn, what is a part of a handle, and what waits for an event that may never come. */
const NO_WORK =
  /^(TickObject|Microtask|HTTP|TLSWRAP|JSSTREAM|JSUDPWRAP|STREAMPIPE|WRITEWRAP|SHUTDOWNWRAP|UDPSENDWRAP|TTYWRAP|SIGNALWRAP|SIGINTWATCHDOG|STATWATCHER|FILEHANDLE$|DIRHANDLE|DNSCHANNEL|MESSAGEPORT|ELDHISTOGRAM|BLOBREADER|HEAPSNAPSHOT|INSPECTOR|WORKER.|QUIC|LOCKS)|thread.?safe|tsfn/i;

/** Any other kind is work that ends with its callback, as that of crypto and of a native addon does. */
export function kindOfResource(type: string, resource: any): Kind | undefined {
  // A timer that is made without a reference is Node's own, such as the time-out of a socket.
  if (type === 'Timeout') return resource.hasRef() ? 'timer' : undefined;
  if (type === 'Immediate') return 'timer';
  // An HTTP agent announces a kept-alive socket again for each request, in a wrapper.
  if (HANDLES.test(type)) return resource.handle ? undefined : 'handle';
  if (type === 'ZLIB') return 'stream';
  // One that JavaScript makes only carries a context.
  return NO_WORK.test(type) || resource instanceof AsyncResource || resource.hasRef ? undefined : 'request';
}

export const hasChunk = (stream: any): boolean => !!stream.buffer;

function ownerOf(handle: any): any {
  const key = Object.getOwnPropertySymbols(handle).find(({ description }) => description === 'owner_symbol');
  return key && handle[key];
}

function isClosedStream(handle: any): boolean {
  const owner = ownerOf(handle);
  return !!owner && !owner._handle;
}

/** Ends a timer or a socket, and tells none of its listeners. */
export function endSilently(type: string, resource: any): void {
  if (type === 'Timeout') resource.close();
  const socket = type === 'TCPWRAP' && ownerOf(resource);
  if (socket)
    socket
      .removeAllListeners()
      .on('error', () => {})
      .destroy();
}

/** Node makes a crypto job for a synchronous call too, and that one never calls back. */
export function isPendingRequest(resource: any): boolean {
  return typeof resource.run !== 'function' || !!resource.ondone;
}

/** `delayMs` is infinite for an interval. */
export function stateOfResource(
  kind: Kind,
  resource: any,
): { open: boolean; keepsAlive: boolean; delayMs: number } {
  if (kind === 'request') return { open: true, keepsAlive: true, delayMs: 0 };
  if (kind === 'stream') return { open: !isClosedStream(resource), keepsAlive: false, delayMs: 0 };
  // The process's own output is opened by whoever first prints.
  if (resource.fd >= 0 && resource.fd <= 2) return { open: false, keepsAlive: false, delayMs: 0 };
  const keepsAlive = !resource._destroyed && !!resource.hasRef?.();
  if (kind === 'timer')
    return {
      open: !resource._destroyed,
      keepsAlive,
      delayMs: resource._repeat ? Infinity : (resource._idleTimeout ?? 0),
    };
  // An idle kept-alive socket has no reference for now, and still its descriptor.
  return { open: keepsAlive || resource.fd >= 0, keepsAlive, delayMs: Infinity };
}

export const handleOfServer = (server: any): object | undefined => server._handle;

const POOL =
  /[\\/]node_modules[\\/]([\w-]+-pool[\\/]|tarn[\\/]|(mysql2|mariadb|postgres)[\\/].*pool\.js$|postgres[\\/].*connection\.js$)/;

/** The timers of a connection pool close idle connections, and some are set again each time that they fire. */
export const isPoolFile = (file: string): boolean => POOL.test(file);
