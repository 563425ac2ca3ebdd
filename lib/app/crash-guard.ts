import cluster from 'node:cluster';
import { realProcess as real } from '../core/clock.js';
import { TestbedError } from '../core/errors.js';
import { assign } from '../core/patch.js';

/** Turns what would end a production process into a call of `fail`, until the returned undo is called. */
export function guardAgainstCrash(fail: (error: unknown) => void): () => void {
  const runnerListeners = real.listeners('unhandledRejection');
  real.removeAllListeners('unhandledRejection').on('unhandledRejection', fail);
  const restoreExit = assign(process, 'exit', (code?: number): never => {
    const error = new TestbedError(`the app called process.exit(${code ?? ''}) while it was starting.`);
    fail(error);
    throw error;
  });
  return () => {
    restoreExit();
    real.off('unhandledRejection', fail);
    for (const listener of runnerListeners) real.on('unhandledRejection', listener);
  };
}

/** A worker of `cluster` would run the test runner's command again. Returns the undo. */
export function refuseForks(fail: (error: unknown) => void): () => void {
  return assign(cluster, 'fork', () => {
    const error = new TestbedError(
      `cannot boot an entry file that forks with cluster: the workers would run outside the test.\n` +
        `Export the function that a worker runs, and call it in entryPoint, or set the variable that turns forking off.`,
    );
    fail(error);
    throw error;
  });
}
