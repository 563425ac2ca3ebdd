import { performance } from 'node:perf_hooks';
import timers from 'node:timers';

// Taken at load, so that a test's fake timers never reach the library's own waits.
const { setTimeout, clearTimeout, setImmediate } = timers;

/** Milliseconds on a monotonic clock. */
export const now: () => number = performance.now.bind(performance);

export function sleep(ms: number): Promise<void> {
  return new Promise((resolve) => setTimeout(resolve, ms));
}

export function nextTurn(): Promise<void> {
  return new Promise((resolve) => setImmediate(resolve));
}

/** Calls `callback` after `ms`, and returns the function that cancels it. */
export function after(ms: number, callback: () => void): () => void {
  const timer = setTimeout(callback, ms);
  return () => clearTimeout(timer);
}

/** Resolves to whether `promise` resolved within `ms`. */
export function within(ms: number, promise: Promise<unknown>): Promise<boolean> {
  return new Promise((resolve, reject) => {
    const cancel = after(ms, () => resolve(false));
    promise.finally(cancel).then(() => resolve(true), reject);
  });
}

/** Resolves to whether `condition` came true within `ms`. */
export async function until(ms: number, condition: () => boolean): Promise<boolean> {
  const deadline = now() + ms;
  while (!condition()) {
    if (now() >= deadline) return false;
    await sleep(2);
  }
  return true;
}
