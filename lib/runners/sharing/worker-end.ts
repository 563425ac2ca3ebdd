/** The global by which the runner tells a test file that its modules outlive it. It lists what to call at the end. */
export const WORKER_END = Symbol.for('nest-testbed.worker-end');

export type WorkerEnd = Array<() => Promise<void>>;
