import { origin, type Origin } from '../core/origin.js';

export type CallingStyle = 'sync' | 'promise' | 'callback';

export type Method = (...args: unknown[]) => unknown;

const PROMISING = /^async\b|\bawait\b|__awaiter|async_?to_?generator|\.then\(|\bPromise\b/i;

/** What a call returns, where it cannot reach the network. */
function resultOffline(call: () => unknown): unknown {
  const offline: Origin = { internal: true, offline: true };
  let result: unknown;
  try {
    result = origin.run(offline, call);
  } catch {
    // Only a function that answers at once throws at once.
  }
  Promise.resolve(result).catch(() => {});
  return result;
}

/**
 * How a vendor's method gives its answer to a call with these arguments. Where neither its name nor its
 * source says, it is called once, and refuses the test token in its own way.
 */
export function callingStyleOf(name: string, method: Method, self: unknown, args: unknown[]): CallingStyle {
  const hasCallback = typeof args.at(-1) === 'function';
  if (/(?<!a)sync$/i.test(name)) return 'sync';
  if (/async$/i.test(name) || /^async\b/.test(String(method))) return 'promise';
  if (hasCallback) return 'callback';
  if (PROMISING.test(String(method))) return 'promise';
  const result = resultOffline(() => method.apply(self, args));
  return typeof (result as Partial<Promise<unknown>> | undefined)?.then === 'function' ? 'promise' : 'sync';
}
