import { SpanKind, SpanStatusCode, trace } from '@opentelemetry/api';
import { isError, messageOf } from '../../core/errors.js';
import type { PluginContext } from '../../core/plugin.js';
import {
  ABANDONED,
  moveAskedBy,
  type QueueWatcher,
  type QueueWorker,
  type RunningJob,
} from '../../internals/queues.js';
import { SCORE_FACTOR } from './due-jobs.js';
import type { RedisServer } from './server.js';

interface JobRecord {
  name: string;
  outcome: string;
}

/** Keeps each job with the test in which it was enqueued. As Redis is reset between two, that is the running one. */
export class Jobs implements QueueWatcher {
  readonly #workers = new Set<QueueWorker>();
  /** For each job that is running: the function that makes its worker forget it, and its start by the app's clock. */
  readonly #running = new Map<() => void, number>();
  readonly #add: (record: JobRecord) => void;

  constructor(
    private readonly context: PluginContext,
    private readonly server: RedisServer,
  ) {
    const line = ({ name, outcome }: JobRecord): string => `${name} → ${outcome}`;
    this.#add = context.records<JobRecord>({ title: 'Jobs', noun: 'job', nameOf: line }).add;
  }

  isOurs(): boolean {
    return this.context.isOurs();
  }

  hear<T>(emit: () => T): T {
    return this.context.inRunningTest(emit);
  }

  /** The keys of the delayed jobs of each queue that has a worker. */
  get delayedKeys(): string[] {
    return [...new Set(Array.from(this.#workers, (worker) => worker.keyOf('delayed')))];
  }

  found(worker: QueueWorker): void {
    for (const each of this.#workers)
      if (!each.isWorking && each.name === worker.name) this.#workers.delete(each);
    this.#workers.add(worker);
  }

  #process(job: RunningJob): Promise<unknown> {
    const record = { name: `${job.queue} ${job.name}`, outcome: 'still running' };
    const attributes = { 'messaging.destination.name': job.queue, 'messaging.operation.name': job.name };
    this.#add(record);
    return trace
      .getTracer('nest-testbed/redis')
      .startActiveSpan(
        `process ${job.queue}`,
        { kind: SpanKind.CONSUMER, attributes, root: true },
        async (span) => {
          try {
            const result = await job.process();
            record.outcome = 'completed';
            return result;
          } catch (error) {
            record.outcome = moveAskedBy(error) ?? '';
            if (record.outcome) throw error;
            const place = isError(error) ? (/^\s+(at .*)/m.exec(error.stack ?? '')?.[1] ?? '') : '';
            record.outcome = `${isError(error) ? `${error.name}: ` : ''}${messageOf(error)} ${place}`.trim();
            span
              .setStatus({ code: SpanStatusCode.ERROR, message: messageOf(error) })
              .recordException(error as Error);
            throw error;
          } finally {
            span.end();
          }
        },
      );
  }

  async run(job: RunningJob): Promise<unknown> {
    const test = this.context.currentTest();
    let abandon!: () => void;
    const abandoned = new Promise((resolve) =>
      this.#running.set((abandon = () => resolve(ABANDONED)), Date.now()),
    );
    const run = async (): Promise<unknown> => {
      if (!(await job.exists()) || test.ended) return ABANDONED;
      const result = await test
        .run(() => this.#process(job))
        .catch((error: unknown) => (test.ended ? ABANDONED : Promise.reject(error)));
      return test.ended ? ABANDONED : result;
    };
    try {
      return await Promise.race([run(), abandoned]);
    } finally {
      this.#running.delete(abandon);
    }
  }

  /** Frees the workers for the next test. What such a job still writes is refused. */
  abandon(): void {
    for (const abandon of this.#running.keys()) abandon();
  }

  /** Makes the delayed jobs due, or only those whose time is before `until`. Resolves to whether there were any. */
  async promote(until = Infinity): Promise<boolean> {
    const byQueue = new Map(
      [...this.#workers]
        .filter(({ isWorking }) => isWorking)
        .map((worker) => [worker.keyOf('delayed'), worker]),
    );
    const limit = until === Infinity ? '+inf' : String(BigInt(until + 1) * BigInt(SCORE_FACTOR));
    let hasAny = false;
    for (const [key, worker] of byQueue) {
      const ids = (await this.server.inEach([['ZRANGEBYSCORE', key, 0, limit]])).flat(2).map(String);
      if (ids.length > 0) await worker.promote(ids);
      hasAny ||= ids.length > 0;
    }
    return hasAny;
  }

  /** Whether moving the clock by `ms` has set a job off. A worker that saw the new time first needed no promotion. */
  async setOffBy(ms: number): Promise<boolean> {
    if (await this.promote(Date.now())) return true;
    const wasBusy = [...this.#running.values()].some((startedAt) => Date.now() - startedAt >= ms);
    return !wasBusy && (await this.pending()).length > 0;
  }

  /** The queues that have jobs which are due, or are being worked on. */
  async pending(): Promise<string[]> {
    const workers = [...this.#workers].filter(({ isWorking }) => isWorking);
    const counts = workers.flatMap(({ keyOf }) => [
      ['LLEN', keyOf('wait')],
      ['LLEN', keyOf('active')],
      ['ZCARD', keyOf('prioritized')],
      ['ZCOUNT', keyOf('delayed'), 0, BigInt(Date.now() + 1) * BigInt(SCORE_FACTOR)].map(String),
    ]);
    const replies = await this.server.inEach(counts);
    const countOf = (at: number): number =>
      replies
        .flatMap((each) => each.slice(at * 4, at * 4 + 4))
        .reduce<number>((sum, n) => sum + Number(n), 0);
    return workers.flatMap(({ name }, at) =>
      countOf(at) > 0 ? `${countOf(at)} due or running in the queue "${name}"` : [],
    );
  }
}
