import { IntegrationTestBase } from 'nest-testbed';
import { onTestFinished } from 'vitest';

export type Settings = Partial<IntegrationTestBase> & ThisType<IntegrationTestBase>;

/** A class with these settings and hooks. */
export function testbedClass(settings: Settings) {
  return class AppTest extends IntegrationTestBase {
    constructor() {
      super();
      Object.assign(this, settings);
    }
  };
}

/** A started testbed, stopped when the calling test ends. */
export async function started(settings: Settings) {
  const t = new (testbedClass(settings))();
  onTestFinished(() => t.stop());
  await t.start();
  return t;
}

/** A started testbed with a test under way. */
export async function inTest(settings: Settings) {
  const t = await started(settings);
  await t.beginTest();
  return t;
}

/** Runs `body` as one test of the testbed. */
export async function asTest<T>(t: IntegrationTestBase, body: () => T | Promise<T>) {
  await t.beginTest();
  try {
    return await body();
  } finally {
    await t.endTest();
  }
}

export function gate() {
  let open!: () => void;
  const opened = new Promise<void>((resolve) => (open = resolve));
  return { open, opened };
}
