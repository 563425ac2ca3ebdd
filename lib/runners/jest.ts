import { afterAll, afterEach, beforeAll, beforeEach, expect } from '@jest/globals';
import { shareEnvReads } from '../app/env-reads.js';
import { stopLingering } from '../background/linger.js';
import { origin } from '../core/origin.js';
import { beginFile, endFile } from '../fence/test-file.js';
import type { IntegrationTestBase } from '../integration-test-base.js';
import { declareLast, runningJestTest } from '../internals/jest-circus.js';
import { sharedCloser } from '../lifecycle/shared-testbeds.js';
import { HOOK_TIMEOUT_MS } from './hook-timeout.js';
import { matchers, type TestbedMatchers } from './matchers.js';
import { globals, WORKER } from './sharing/worker.js';
import { wire, type TestbedClass } from './use-testbed.js';

declare global {
  namespace jest {
    interface Matchers<R> extends TestbedMatchers<R> {}
  }
}

declare module 'expect' {
  interface Matchers<R extends void | Promise<void>, T = unknown> extends TestbedMatchers<R> {}
}

// In band the app sees Jest's arguments, and MikroORM 6 would take this one for its own config.
process.argv = process.argv.filter(
  (each, at, all) => !/^--config(=|$)/.test(each) && all[at - 1] !== '--config',
);
expect.extend(matchers);
const closeShared = sharedCloser();
const end = (): Promise<void> => closeShared().finally(stopLingering).finally(endFile);
const worker = globals[WORKER];
worker?.atFile.push(shareEnvReads(), beginFile);
beginFile();
// Without our runner, Jest loads this module once for each test file, and the shared apps end with the file.
if (worker) worker.atEnd.push(end);
else declareLast(() => afterAll(end, HOOK_TIMEOUT_MS));

/**
 * Starts a testbed for the enclosing `describe` or file, and isolates each of its tests.
 * @example const t = useTestbed(AppTest);
 */
export function useTestbed<T extends IntegrationTestBase>(type: TestbedClass<T>): T {
  const { t, start, stop, begin, testOrigin } = wire(type);
  let restoreBody: (() => void) | undefined;
  let began = false;

  function report(): void {
    const errors = runningJestTest()?.errors;
    const text = errors?.length ? t.failureReport() : '';
    // Jest prints a stack's first line apart from the rest, so that one is not a part of the block.
    if (text) errors?.push(Object.assign(new Error(text), { stack: `The report:\n${text}` }));
  }

  // Jest prints the error of a beforeAll for each test, so the first test throws it instead.
  let failure: { error: unknown } | undefined;
  beforeAll(() => start().catch((error: unknown) => void (failure = { error })), HOOK_TIMEOUT_MS);
  beforeEach(async () => {
    if (failure) {
      const { error } = failure;
      failure.error = Object.assign(new Error(), {
        stack: `nest-testbed: the app failed to start. The suite's first test shows why.`,
      });
      throw error;
    }
    began = await begin();
    const test = runningJestTest();
    if (!began || !test) return;
    const body = test.fn;
    // A proxy keeps the `length` by which Jest knows a test that takes `done`.
    test.fn = new Proxy(body, {
      apply: (target, self, args) => origin.run(testOrigin(), () => Reflect.apply(target, self, args)),
    });
    restoreBody = () => (test.fn = body);
  }, HOOK_TIMEOUT_MS);
  declareLast(() => {
    afterEach(async () => {
      restoreBody?.();
      if (began) await t.endTest();
    }, HOOK_TIMEOUT_MS);
    afterEach(() => {
      if (began) report();
      began = false;
    });
    afterAll(stop, HOOK_TIMEOUT_MS);
  });
  return t;
}
