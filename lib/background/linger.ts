import { after } from '../node/real-time.js';
import type { RunningTestbed } from '../core/test-scope.js';
import { endSilently, stateOfResource } from '../internals/node-resources.js';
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

/**
 * For a runner that is about to throw the app's modules away. What the apps have left open must neither hold it up
 * nor wake them: a client that finds its server gone would try again, and fail, while a later file runs.
 */
export function stopLingering(): void {
  for (const task of [...lingering.values()].flatMap((testbed) => tasksOf(testbed))) {
    const { kind, type, resource } = task;
    // One without a reference may be idle in a pool of Node's, which all files share.
    if (isAlive(task) && stateOfResource(kind, resource).keepsAlive) endSilently(type, resource);
    (resource as { unref?(): void }).unref?.();
  }
  for (const finish of lingering.keys()) finish();
}
