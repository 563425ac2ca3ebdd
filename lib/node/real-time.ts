import { performance } from 'node:perf_hooks';
import timers from 'node:timers';
import { runInThisContext } from 'node:vm';

// Taken at load, so that a test's fake timers never reach the library's own waits.
const { setTimeout: realTimeout, clearTimeout, setImmediate } = timers;

let starting = false;

/** Whether the timer that is being made is one of the library's waits, and no work of the app. */
export const isOwnWait = (): boolean => starting;

export function asOwnWait<T>(start: () => T): T {
  const before = starting;
  starting = true;
  try {
    return start();
  } finally {
    starting = before;
  }
}

const setTimeout = (callback: () => void, ms: number): NodeJS.Timeout =>
  asOwnWait(() => realTimeout(callback, ms));

/** Jest gives tests a copy of `process`, which receives no events and whose `nextTick` its fake timers replace. */
export const realProcess = runInThisContext('process') as NodeJS.Process;
const { nextTick } = process;

/** Runs a driver's code that waits for `process.nextTick`, which a test may have faked. */
export function withRealTicks<T>(work: () => T): T {
  const faked = process.nextTick;
  if (faked === nextTick) return work();
  process.nextTick = 'clock' in nextTick ? realProcess.nextTick : nextTick;
  try {
    return work();
  } finally {
    process.nextTick = faked;
  }
}

/** Milliseconds on a monotonic clock. */
export const now: () => number = performance.now.bind(performance);

/** One instant on two clocks: the app's `Date`, which a test may have stopped, and the monotonic one. */
export interface Moment {
  readonly epochMs: number;
  readonly monotonicMs: number;
}

export const thisMoment = (): Moment => ({ epochMs: Date.now(), monotonicMs: now() });

/** The time of day, whatever a test has done to `Date`. */
export const realDateNow: () => number = Date.now;

export function sleep(ms: number): Promise<void> {
  return new Promise((resolve) => setTimeout(resolve, ms));
}

export function nextTurn(): Promise<void> {
  return new Promise((resolve) => asOwnWait(() => setImmediate(resolve)));
}

/** Calls `callback` after `ms`, and returns the function that cancels it. */
export function after(ms: number, callback: () => void, { keepsAlive = true } = {}): () => void {
  const timer = setTimeout(callback, ms);
  if (!keepsAlive) timer.unref();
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
  // On a busy machine one look can take all the time, so the last one comes after a wait.
  for (let isLast = false; !condition();) {
    if (isLast) return false;
    isLast = now() >= deadline;
    await sleep(2);
  }
  return true;
}

/** A clock that runs only while the thread waits, and so stands still while it compiles or imports the app. */
export const waitedMs = (): number => performance.eventLoopUtilization().idle;
