import cluster from 'node:cluster';
import type { EventEmitter } from 'node:events';
import { realProcess as real } from '../node/real-time.js';
import { TestbedError } from '../core/errors.js';
import { assign } from '../node/patch.js';

const CRASHES = ['unhandledRejection', 'uncaughtException'] as const;

/** Turns what would end a production process into a call of `fail`, until the returned undo is called. */
export function guardAgainstCrash(fail: (error: unknown) => void): () => void {
  const events: EventEmitter = real;
  const runnerListeners = CRASHES.map((event) => events.listeners(event) as Array<typeof fail>);
  for (const event of CRASHES) events.removeAllListeners(event).on(event, fail);
  const restoreExit = assign(process, 'exit', (code?: number): never => {
    const error = new TestbedError(`the app called process.exit(${code ?? ''}) while it was starting.`);
    fail(error);
    throw error;
  });
  return () => {
    restoreExit();
    for (const [at, event] of CRASHES.entries()) {
      events.off(event, fail);
      for (const listener of runnerListeners[at]!) events.on(event, listener);
    }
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
