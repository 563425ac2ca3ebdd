import { isUserFile } from '../../node/call-sites.js';
import { now, until } from '../../node/real-time.js';
import type { RunningTestbed } from '../../core/test-scope.js';
import { endsSoon, quietMs, tasksOf } from '../../background/work.js';

const QUIET_MS = 60;
/** The longest that a boot which makes no headway with its data sources can keep a client waiting. */
const PATIENCE_MS = 5000;

// A package's timer is most likely the time-out of the client itself.
const isWork = (task: ReturnType<typeof tasksOf>[number]): boolean =>
  task.byApp &&
  endsSoon(task, PATIENCE_MS) &&
  (task.kind === 'request' || !task.trace || isUserFile(task.trace.caller));

/** Resolves when `isKnown`, or when the boot seems to wait for nothing but the clients that we hold. */
export async function waitForBoot(
  testbed: RunningTestbed,
  { isKnown, makesHeadway }: Record<'isKnown' | 'makesHeadway', () => boolean>,
): Promise<void> {
  let since = now();
  await until(Infinity, () => {
    if (makesHeadway()) since = now();
    const isQuiet = (): boolean =>
      Math.min(now() - since, quietMs(testbed)) >= QUIET_MS && !tasksOf(testbed).some(isWork);
    return isKnown() || now() - since > PATIENCE_MS || isQuiet();
  });
}
