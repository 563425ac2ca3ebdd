// A set-up file. From here until the process ends, nothing connects but to the run's servers and what a suite allows.
import { realProcess } from '../node/real-time.js';
import { hooks } from '../fence/hooks.js';
import { failInJest, vitestHooks } from '../internals/running-file.js';

/** Each runner takes this for a failure of the running test or file, and a plain script ends. */
function throwUncaught(error: Error): void {
  realProcess.nextTick(() => {
    throw error;
  });
}

function reporter(): (error: Error) => void {
  const vitest = vitestHooks();
  if (!vitest) {
    const isJest = realProcess !== process;
    // A set-up file that follows this one runs before Jest has a place for its error.
    const inJest = (error: Error): unknown => failInJest(error) || setTimeout(inJest, 10, error).unref();
    return isJest ? inJest : throwUncaught;
  }
  let outsideTests: Error | undefined;
  let refusal: Error | undefined;
  vitest.beforeEach(() => {
    [outsideTests, refusal] = [outsideTests ?? refusal, undefined];
  });
  const rethrow = (earlier?: Error): void => {
    hooks.listen();
    const error = earlier ?? refusal;
    refusal = undefined;
    if (error) throw error;
  };
  vitest.afterEach(() => rethrow());
  vitest.afterAll(() => rethrow(outsideTests));
  return (error) => (refusal ??= error);
}

const KEY = Symbol.for('nest-testbed.fence');

if (!(KEY in globalThis)) {
  // It decides nothing, and lets the patches find this file's interceptors.
  const rule = { global: globalThis, redirect: () => undefined, judge: () => undefined };
  Object.defineProperty(globalThis, KEY, { value: () => rule });
  hooks.addRule(rule);
  hooks.traceFetch(globalThis);
}
hooks.putUpFence({ report: reporter() });
hooks.watchSockets();
hooks.guardNames();
hooks.publish();
