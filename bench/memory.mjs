// Needs --expose-gc.
import { setTimeout as sleep } from 'node:timers/promises';
import { testbedClass } from './with-testbed.mjs';
import { oneTest } from './workload.mjs';

const url = process.argv[2];

async function heapMb() {
  for (let round = 0; round < 3; round++) await sleep(50, globalThis.gc());
  return process.memoryUsage().heapUsed / 2 ** 20;
}

async function runTests(t, count) {
  for (let done = 0; done < count; done++) {
    await t.beginTest();
    await oneTest(t.client);
    await t.endTest();
  }
}

for (const [strategy, plugins] of [['transaction'], ['reset'], ['reset', true]]) {
  const t = new (testbedClass({ url, strategy, plugins }))();
  await t.start();
  await runTests(t, 500);
  const early = await heapMb();
  await runTests(t, 4500);
  console.log(
    `${strategy}${plugins ? ' with three plugins' : ''}: heap ${early.toFixed(1)} MB after 500 tests, ${(await heapMb()).toFixed(1)} MB after 5,000`,
  );
  await t.stop();
}

// The stopped testbeds are kept, as a test file keeps them.
const stopped = [];
const apps = [];
const AppTest = testbedClass({ url });
for (let boot = 0; boot < 100; boot++) {
  const t = new AppTest();
  await t.start();
  await runTests(t, 1);
  apps.push([t.app.getHttpServer(), t.app.container, t.database].map((part) => new WeakRef(part)));
  await t.stop();
  stopped.push(t);
}
await heapMb();
const reachable = apps.filter((parts) => parts.some((part) => part.deref()));
console.log(`${reachable.length} of ${stopped.length} closed apps are still reachable`);
