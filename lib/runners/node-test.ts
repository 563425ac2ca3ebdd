import { after, before, beforeEach, type TestContext } from 'node:test';
import { origin } from '../core/origin.js';
import type { IntegrationTestBase } from '../integration-test-base.js';
import { atStartOfBody } from '../internals/node-test.js';
import { sharedCloser } from '../lifecycle/shared-testbeds.js';
import { attachReport } from '../report/failure-report.js';
import { HOOK_TIMEOUT_MS } from './hook-timeout.js';
import { wire, type TestbedClass } from './use-testbed.js';

const limit = { timeout: HOOK_TIMEOUT_MS };

// Outside any suite, this runs when the file's last one is over.
after(sharedCloser(), limit);

/**
 * Starts a testbed for the enclosing `describe` or file, and isolates each of its tests.
 * @example const t = useTestbed(AppTest);
 */
export function useTestbed<T extends IntegrationTestBase>(type: TestbedClass<T>): T {
  const { t, start, stop, begin, testOrigin } = wire(type);
  let running: TestContext | undefined;
  let starting: Promise<void> | undefined;

  async function end(test: TestContext): Promise<void> {
    running = undefined;
    const { error } = test as { error?: Error | null };
    // The runner shows only a test's first error, which it wraps.
    const shown = error && (typeof error.cause === 'object' ? error.cause : error);
    try {
      await t.endTest();
    } catch (broken) {
      attachReport(shown ?? broken, shown ? (broken as Error).message : t.failureReport());
      throw broken;
    } finally {
      attachReport(shown, shown ? t.failureReport() : '');
    }
  }

  before(() => (starting = start()), limit);
  after(stop, limit);
  beforeEach(async (context) => {
    const test = context as TestContext;
    // A subtest inherits this hook, and is a part of its test.
    if (running && test.fullName.startsWith(`${running.fullName} > `)) return;
    await starting;
    if (!(await begin())) return;
    running = test;
    test.after(atStartOfBody(test, () => origin.enterWith(testOrigin())));
    // Unlike an afterEach of ours, this runs after those of the user.
    test.after(() => end(test), limit);
  }, limit);
  return t;
}
