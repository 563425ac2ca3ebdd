// The private parts of BullMQ and Bull: how a worker runs a job. Checked against BullMQ 6.7 and Bull 4.16.
import { createRequire } from 'node:module';
import { join } from 'node:path';
import { optionalPeer } from '../project/optional-peer.js';
import { patch } from '../node/patch.js';

/** What works off one queue. */
export interface QueueWorker {
  name: string;
  /** Whether it would take a job now. */
  readonly isWorking: boolean;
  keyOf(list: string): string;
  /** Makes these delayed jobs due, in this order. */
  promote(ids: string[]): Promise<void>;
}

export interface RunningJob {
  queue: string;
  name: string;
  /** False if a reset has taken the job away since the worker fetched it. */
  exists(): Promise<boolean>;
  process(): Promise<unknown>;
}

export const ABANDONED = Symbol('abandoned');

export interface QueueWatcher {
  /** Whether the running code is the app's. */
  isOurs(): boolean;
  found(worker: QueueWorker): void;
  /** Runs the listeners of an event. */
  hear<T>(emit: () => T): T;
  /** Resolves to the job's result, or to `ABANDONED` if the worker is to forget the job. */
  run(job: RunningJob): Promise<unknown>;
}

/** By these a processor tells its worker to move the job, which has not failed. */
export function moveAskedBy(error: any): string | undefined {
  const moves: Record<string, string> = {
    WaitingChildrenError: 'waits for its children',
    DelayedError: 'delayed',
    WaitingError: 'waits again',
  };
  return error?.message === 'bullmq:rateLimitExceeded' ? 'rate limited' : moves[error?.name];
}

/** The events that are about a job, and not about the connection or the loop that waits for jobs. */
const JOB_EVENT =
  /^(global:)?(active|added|completed|delayed|drained|duplicated|deduplicated|failed|progress|removed|retries-exhausted|stalled|waiting)\b/;

const hearing = (prototype: any, watcher: QueueWatcher): (() => void) =>
  patch(
    prototype,
    'emit',
    (emit) =>
      function (this: unknown, event: string, ...args: any[]) {
        const run = (): unknown => emit.call(this, event, ...args);
        if (event === 'completed' && args[0]?.abandoned) return true;
        return JOB_EVENT.test(String(event)) && watcher.isOurs() ? watcher.hear(run) : run();
      },
  );

/** A worker may have taken one that was due meanwhile. */
async function promoteAll(queue: any, ids: string[]): Promise<void> {
  for (const id of ids) {
    const job = await queue.getJob(id);
    await job?.promote().catch(async (error: unknown) => (await job.isDelayed()) && Promise.reject(error));
  }
}

function watchBullMq({ Queue, QueueEvents, Worker }: any, watcher: QueueWatcher): Array<() => void> {
  const ours = new WeakSet<object>();
  const describe = (worker: any): QueueWorker => ({
    name: worker.name,
    get isWorking() {
      return !worker.closing && !worker.isPaused();
    },
    keyOf: (list) => worker.toKey(list),
    async promote(ids) {
      const queue = new Queue(worker.name, {
        connection: worker.opts.connection,
        prefix: worker.opts.prefix,
        skipMetasUpdate: true,
      });
      await promoteAll(queue, ids).finally(() => queue.close());
    },
  });
  return [
    ...[Worker, QueueEvents].map(({ prototype }) => hearing(prototype, watcher)),
    patch(
      Worker.prototype,
      'run',
      (run) =>
        function (this: any) {
          if (!ours.has(this) && watcher.isOurs()) watcher.found(describe((ours.add(this), this)));
          return run.call(this);
        },
    ),
    patch(
      Worker.prototype,
      'callProcessJob',
      (call) =>
        async function (this: any, job: any, token: string, ...rest: unknown[]) {
          const process = (): Promise<unknown> => call.call(this, job, token, ...rest);
          if (!ours.has(this)) return process();
          const exists = async (): Promise<boolean> =>
            !!(await job.extendLock(token, this.opts.lockDuration));
          const result = await watcher.run({ queue: this.name, name: job.name, exists, process });
          // After this error a worker leaves the job as it is, and takes the next.
          if (result === ABANDONED)
            throw Object.assign(new Error('bullmq:movedToDelayed'), { name: 'DelayedError' });
          return result;
        },
    ),
  ];
}

function watchBull(Bull: any, watcher: QueueWatcher): Array<() => void> {
  const ours = new WeakSet<object>();
  const describe = (queue: any): QueueWorker => ({
    name: queue.name,
    get isWorking() {
      return !queue.closing && !queue.paused;
    },
    keyOf: (list) => queue.toKey(list),
    promote: (ids) => promoteAll(queue, ids),
  });
  function guarded(queue: any, handler: (job: any) => Promise<unknown>) {
    return async (job: any): Promise<unknown> => {
      const exists = async (): Promise<boolean> => (await queue.client.get(job.lockKey())) === queue.token;
      const result = await watcher.run({
        queue: queue.name,
        name: job.name,
        exists,
        process: () => handler(job),
      });
      // Its id may be that of a job of the next test by now.
      if (result === ABANDONED) job.moveToCompleted = async (): Promise<void> => void (job.abandoned = true);
      return result;
    };
  }
  return [
    patch(
      Bull.prototype,
      'setHandler',
      (set) =>
        function (this: any, name: string, handler: unknown) {
          set.call(this, name, handler);
          if (!watcher.isOurs()) return;
          if (!ours.has(this)) watcher.found(describe((ours.add(this), this)));
          this.handlers[name] = guarded(this, this.handlers[name]);
        },
    ),
    hearing(Bull.prototype, watcher),
  ];
}

/** Watches the workers of whichever of the two packages the project has. Resolves to the undos. */
export async function watchQueues(watcher: QueueWatcher): Promise<Array<() => void>> {
  const load = (name: string): Promise<any> =>
    optionalPeer(name, async () => createRequire(join(process.cwd(), 'index.js'))(name));
  const [bullMq, bull] = [await load('bullmq'), await load('bull')];
  return [...(bullMq ? watchBullMq(bullMq, watcher) : []), ...(bull ? watchBull(bull, watcher) : [])];
}
