import * as vitest from 'vitest';
import { shareEnvReads } from '../app/env-reads.js';
import { origin } from '../core/origin.js';
import type { IntegrationTestBase } from '../integration-test-base.js';
import { onVitestWorkerEnd } from '../internals/module-loaders.js';
import { sharedCloser } from '../lifecycle/shared-testbeds.js';
import { attachReport } from '../report/failure-report.js';
import { HOOK_TIMEOUT_MS } from './hook-timeout.js';
import { matchers, type TestbedMatchers } from './matchers.js';
import { globals, WORKER } from './sharing/worker.js';
import { wire, type TestbedClass } from './use-testbed.js';

declare module 'vitest' {
  interface Matchers extends TestbedMatchers<void> {}
}

vitest.expect.extend(matchers);
onVitestWorkerEnd(sharedCloser());
globals[WORKER]?.atFile.push(shareEnvReads());

/**
 * Starts a testbed for the enclosing `describe` or file, and isolates each of its tests.
 * @example const t = useTestbed(AppTest);
 */
export function useTestbed<T extends IntegrationTestBase>(type: TestbedClass<T>): T {
  const { t, start, stop, begin, testOrigin } = wire(type);
  const beginReported = ({ onTestFailed }: vitest.TestContext): Promise<boolean> => {
    onTestFailed(({ task }) => attachReport(task.result?.errors?.at(-1), t.failureReport()));
    return begin();
  };
  vitest.beforeAll(start, HOOK_TIMEOUT_MS);
  vitest.afterAll(stop, HOOK_TIMEOUT_MS);
  // aroundEach came with Vitest 4.1.
  if ('aroundEach' in (vitest as object)) {
    vitest.aroundEach(async (runTest, context) => {
      if (!(await beginReported(context))) return runTest();
      try {
        await origin.run(testOrigin(), runTest);
      } finally {
        await t.endTest();
      }
    }, HOOK_TIMEOUT_MS);
  } else {
    vitest.beforeEach(
      async (context) => (await beginReported(context)) && (() => t.endTest()),
      HOOK_TIMEOUT_MS,
    );
  }
  return t;
}
