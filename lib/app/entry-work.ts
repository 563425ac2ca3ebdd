import { describeTask } from '../background/describe-task.js';
import { endsSoon, isOfPool, SHORT_TIMER_MS, tasksOf, type Task } from '../background/work.js';
import type { RunningTestbed } from '../core/test-scope.js';
import { stateOfResource } from '../internals/node-resources.js';
import { isUserFile } from '../node/call-sites.js';
import type { EntryFacts, Stage } from './entry-end.js';

/** Once the app is set up, a long timer is a job for later, and no step of the boot. */
const LONGEST_TIMER_MS: Record<Stage, number> = {
  'no app': Number.MAX_VALUE,
  'being set up': Number.MAX_VALUE,
  ready: SHORT_TIMER_MS,
  listening: SHORT_TIMER_MS,
};

/** Sorts what an entry file has started, outside its calls into Nest, by whether it ends by itself. */
export class EntryWork {
  /** By the line that set it. */
  readonly #firstTimers = new Map<string, Task>();

  constructor(
    private readonly testbed: RunningTestbed,
    private readonly entry: object,
  ) {}

  at(stage: Stage): Pick<EntryFacts, 'work' | 'open'> {
    const work = [...this.testbed.scope.running].filter(({ entry }) => entry === this.entry).map(String);
    const open: string[] = [];
    for (const task of tasksOf(this.testbed)) {
      if (task.entry !== this.entry || isOfPool(task)) continue;
      if (endsSoon(task, LONGEST_TIMER_MS[stage]) && this.#isStep(task)) work.push(describeTask(task));
      else if (mayCallBack(task)) open.push(describeTask(task));
    }
    return { work, open };
  }

  /** A package's timer is most often a time-out, and one that is set again belongs to a loop that may never end. */
  #isStep(task: Task): boolean {
    const { kind, trace } = task;
    if (kind !== 'timer' || !trace) return true;
    if (!isUserFile(trace.caller)) return false;
    if (!this.#firstTimers.has(trace.line)) this.#firstTimers.set(trace.line, task);
    return this.#firstTimers.get(trace.line) === task;
  }
}

const mayCallBack = ({ kind, type, resource }: Task): boolean =>
  stateOfResource(kind, resource).keepsAlive && !type.includes('SERVER');
