import { AsyncLocalStorage, AsyncResource } from 'node:async_hooks';
import type { Exchange } from './records.js';
import type { RunningTestbed, TestScope } from './test-scope.js';

/** What started the code that is running. It follows promises and timers, so late work is still known. */
export interface Origin {
  /** Set in all that an app's boot or one of its requests started. */
  testbed?: RunningTestbed;
  /** Set in what an entry file does by itself, outside its calls into Nest: what stands for that run of the file. */
  entry?: object;
  /** The test that started it: one for each app that the test uses. */
  tests?: TestScope[];
  exchange?: Exchange;
  /** The connections whose `transaction()` callbacks this code is inside. */
  transactions?: unknown[];
  /** Set in the library's own work, which is neither recorded nor refused. */
  internal?: boolean;
  /** Set in code that starts a server for the library, and so may connect anywhere. */
  trusted?: boolean;
  /** Set in a trial call, whose connections fail without a word. */
  offline?: boolean;
  /** Set while a schema is built: what stands for the database that it is built in. */
  building?: object;
}

export const origin = new AsyncLocalStorage<Origin>();

/** The apps that are running, oldest first. */
export const runningTestbeds = new Set<RunningTestbed>();

/** The scope that the running code belongs to, which may be a test that has ended. */
export function scopeOf(testbed: RunningTestbed): TestScope {
  return origin.getStore()?.tests?.find((test) => test.testbed === testbed) ?? testbed.scope;
}

/** The scopes that should see a span or a log line made by the running code. */
export function observingScopes(): TestScope[] {
  const testbed = origin.getStore()?.testbed;
  // A module-level timer outlives the boot that started it, and then serves the later ones.
  return testbed && runningTestbeds.has(testbed) ? [scopeOf(testbed)] : Array.from(runningTestbeds, scopeOf);
}

/** Makes `t.settled()` wait until the returned function is called. `describe` is for its error at a time-out. */
export function underWay(describe: () => string, scopes = observingScopes()): () => void {
  const task = { toString: describe, entry: origin.getStore()?.entry };
  for (const { running } of scopes) running.add(task);
  return () => scopes.forEach(({ running }) => running.delete(task));
}

/** Counts `work` as under way in the test of the running code. */
export const during = <T>(work: Promise<T>, what: string): Promise<T> => work.finally(underWay(() => what));

/** What `AsyncResource.bind` does, without the cost of the properties that it defines. */
export function inCallersContext(callback: (...args: unknown[]) => unknown): (...args: unknown[]) => unknown {
  const resource = new AsyncResource('nest-testbed');
  return (...args) => resource.runInAsyncScope(callback, undefined, ...args);
}
