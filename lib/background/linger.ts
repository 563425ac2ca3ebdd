import { after } from '../node/real-time.js';
import type { RunningTestbed } from '../core/test-scope.js';
import { tasksOf, trackWork, type Task } from './work.js';

const POLL_MS = 50;

const lingering = new Map<() => void, RunningTestbed>();

/** Calls `undo` once a stopped app has no timer, handle or request left that could make its code run. */
export function whenInert(testbed: RunningTestbed, undo: () => void): void {
  const untrack = trackWork();
  let cancel: (() => void) | undefined;
  const finish = (): void => {
    cancel?.();
    lingering.delete(finish);
    untrack();
    undo();
  };
  const look = (): void => {
    if (tasksOf(testbed).some(isAlive)) cancel = after(POLL_MS, look, { keepsAlive: false });
    else finish();
  };
  lingering.set(finish, testbed);
  look();
}

// Node's own timers, such as that of the Date header, run none of the app's code.
const isAlive = ({ trace, kind }: Task): boolean => trace?.caller !== '' && kind !== 'stream';

/** For a runner that is about to throw the app's modules away, timers and all. What the apps have left open no longer holds it up. */
export function stopLingering(): void {
  for (const testbed of lingering.values())
    for (const { resource } of tasksOf(testbed)) (resource as { unref?(): void }).unref?.();
  for (const finish of lingering.keys()) finish();
}
