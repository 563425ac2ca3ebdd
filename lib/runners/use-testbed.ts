import { Lifetime } from '../app/lifetime.js';
import { origin, type Origin } from '../core/origin.js';
import { noteSuiteInFile } from '../fence/access.js';
import { IntegrationTestBase } from '../integration-test-base.js';

/**
 * A class that extends `IntegrationTestBase`, and whose constructor takes no arguments.
 * @example const t = useTestbed(class extends AppTest { override lifetime = Lifetime.Test; });
 */
export type TestbedClass<T extends IntegrationTestBase> = new () => T;

const sharedInstances = new WeakMap<object, IntegrationTestBase>();
const depths = new WeakMap<IntegrationTestBase, number>();

/** A suite's side of a testbed, for a runner's hooks to call. */
export interface Wiring<T> {
  t: T;
  start(): Promise<void>;
  stop(): Promise<void>;
  /** Resolves to false when the test is not this suite's to begin and end. */
  begin(): Promise<boolean>;
  /** For the running test's body, so that what it starts is known as that test's, even after a time-out. */
  testOrigin(): Origin;
}

export function wire<T extends IntegrationTestBase>(type: TestbedClass<T>): Wiring<T> {
  // Shared suites get one instance, so that a fake kept in a field is the one that the app has.
  const t = (sharedInstances.get(type) as T | undefined) ?? new type();
  if (t.lifetime === Lifetime.Shared) sharedInstances.set(type, t);
  noteSuiteInFile();
  let outermost = false;
  let started = false;
  return {
    t,
    async start() {
      const depth = depths.get(t) ?? 0;
      depths.set(t, depth + 1);
      outermost = depth === 0;
      if (outermost) await t.start();
      started = outermost;
    },
    async stop() {
      depths.set(t, (depths.get(t) ?? 1) - 1);
      started = false;
      if (outermost) await t.stop();
    },
    async begin() {
      // Jest runs the tests of a suite whose start failed, and has reported that error already.
      if (started) await t.beginTest();
      return started;
    },
    testOrigin() {
      const test = IntegrationTestBase.suiteOf(t).test!;
      return { tests: [...(origin.getStore()?.tests ?? []), test] };
    },
  };
}
