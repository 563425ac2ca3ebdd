/** The global by which a runner tells a test file that its modules outlive it. */
export const WORKER = Symbol.for('nest-testbed.worker');

export interface Worker {
  /** What to call before each later file is imported. One with modules of its own loads the app again. */
  atFile: Array<(file: { hasOwnModules: boolean }) => void>;
  /** What to call after the last file. */
  atEnd: Array<() => Promise<void>>;
}

export const globals = globalThis as { [WORKER]?: Worker };
