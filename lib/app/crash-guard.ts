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
