// The private parts of Node's timers, handles and requests. Checked against Node 20 to 24.

export type Kind = 'timer' | 'handle' | 'request';

const KINDS: Record<string, Kind> = {
  Timeout: 'timer',
  Immediate: 'timer',
  TCPWRAP: 'handle',
  TCPSERVERWRAP: 'handle',
  PIPEWRAP: 'handle',
  PIPESERVERWRAP: 'handle',
  UDPWRAP: 'handle',
  PROCESSWRAP: 'handle',
  FSEVENTWRAP: 'handle',
  WORKER: 'handle',
  TCPCONNECTWRAP: 'request',
  FSREQCALLBACK: 'request',
  FSREQPROMISE: 'request',
  FILEHANDLECLOSEREQ: 'request',
  GETADDRINFOREQWRAP: 'request',
  PBKDF2REQUEST: 'request',
  SCRYPTREQUEST: 'request',
  KEYPAIRGENREQUEST: 'request',
  SIGNREQUEST: 'request',
};

export function kindOfResource(type: string, resource: any): Kind | undefined {
  // A timer that is made without a reference is Node's own, such as the time-out of a socket.
  if (type === 'Timeout' && !resource.hasRef()) return undefined;
  // The names that the password hashers give their native work.
  return KINDS[type] ?? (/^(bcrypt|argon2):/.test(type) ? 'request' : undefined);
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
