// The private side of node:test, which gives hooks no way to wrap a test's body. Checked against Node 20 to 24.
import { createHook, executionAsyncResource } from 'node:async_hooks';
import type { TestContext } from 'node:test';

/** Calls back in the async scope in which a test's body is about to run. Returns the function that cancels it. */
export function atStartOfBody(test: TestContext, callback: () => void): () => void {
  const hook = createHook({
    before() {
      if ((executionAsyncResource() as { signal?: unknown }).signal !== test.signal) return;
      hook.disable();
      callback();
    },
  }).enable();
  return () => void hook.disable();
}
