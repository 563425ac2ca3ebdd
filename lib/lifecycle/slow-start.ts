import { warn } from '../core/errors.js';
import type { StartTimes } from '../core/start-times.js';
import { after } from '../node/real-time.js';

export const SLOW_START_MS = 10_000;
/** Well before the runner gives up on the hook, which it does without a word of the cause. */
const HANGING_MS = 60_000;

/** Runs a start, and says where the time went if it was slow. That of a failed one is in its report. */
export async function namingSlowSteps(times: StartTimes, start: () => Promise<void>): Promise<void> {
  const cancel = after(HANGING_MS, () => warn(String(times)), { keepsAlive: false });
  await start().finally(cancel);
  if (times.elapsedMs >= SLOW_START_MS) warn(String(times));
}
