import { IntegrationTestBase, type Plugin } from 'nest-testbed';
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

/** The same, with these plugins in fields of their names. */
export async function startedWith<P extends Record<string, Plugin>>(settings: Settings, plugins: P) {
  const t = new (testbedClass(settings))();
  const handles = Object.fromEntries(Object.entries(plugins).map(([name, plugin]) => [name, t.use(plugin)]));
  onTestFinished(() => t.stop());
  await t.start();
  return Object.assign(t, handles as { [K in keyof P]: P[K] extends Plugin<infer Handle> ? Handle : never });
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
