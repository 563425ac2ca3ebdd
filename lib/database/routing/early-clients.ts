import { isUserFile } from '../../node/call-sites.js';
import { now, until } from '../../node/real-time.js';
import type { RunningTestbed } from '../../core/test-scope.js';
import { endsSoon, quietMs, tasksOf } from '../../background/work.js';

const QUIET_MS = 60;
/** The longest that a boot which makes no headway with its data sources can keep a client waiting. */
const PATIENCE_MS = 5000;

/** Holds back the clients that connect while the boot may still name their database as the app's. */
export class EarlyClients {
  /** From the start of a boot to its end. */
  booting = false;
  /** How many data sources are on their way to naming their database. */
  connecting = 0;
  #headwayAt = 0;

  constructor(private readonly testbed: RunningTestbed) {}

  /** Whether the boot seems to wait for nothing but the clients that we hold. */
  #isStalled(since: number): boolean {
    if (this.connecting > 0) this.#headwayAt = now();
    const idleMs = now() - Math.max(since, this.#headwayAt);
    if (idleMs < QUIET_MS) return false;
    if (idleMs > PATIENCE_MS) return true;
    // A package's timer is most likely the time-out of the client itself.
    const isWork = (task: ReturnType<typeof tasksOf>[number]): boolean =>
      task.byApp &&
      endsSoon(task, PATIENCE_MS) &&
      (task.kind === 'request' || !task.trace || isUserFile(task.trace.caller));
    return quietMs(this.testbed) >= QUIET_MS && !tasksOf(this.testbed).some(isWork);
  }

  /** Resolves when `isKnown`, when the boot is over, or when it cannot go on. */
  async wait(isKnown: () => boolean): Promise<void> {
    const since = now();
    await until(Infinity, () => isKnown() || !this.booting || this.#isStalled(since));
  }
}
