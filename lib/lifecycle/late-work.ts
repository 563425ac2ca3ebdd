import type { INestApplicationContext } from '@nestjs/common';
import { nextTurn, now, realProcess, sleep, until } from '../node/real-time.js';
import { isError, messageOf, TestbedError, warn } from '../core/errors.js';
import { runningTestbeds, origin } from '../core/origin.js';
import { patch, sharedPatch } from '../node/patch.js';
import { safeLine } from '../records/redact.js';
import type { RunningTestbed, TestScope } from '../core/test-scope.js';
import { describeTask } from '../background/describe-task.js';
import { endsSoon, isOfPool, SHORT_TIMER_MS, tasksOf, type Task } from '../background/work.js';
import { valuesByName } from '../internals/nest.js';
import { stateOfResource } from '../internals/node-resources.js';
import { holdersOf } from './holders.js';

const CLOSING_MS = 250;

/** Waits until nothing that a scope has started is still under way. `others` gives what the plugins wait for. */
export async function settle(
  scope: TestScope,
  others: () => Promise<string[]>,
  timeout: number,
): Promise<void> {
  const pending = async (): Promise<string[]> => [
    ...(await others()),
    ...Array.from(scope.running, String),
    ...scope.exchanges.items
      .filter(({ durationMs }) => durationMs === undefined)
      .map(({ method, url }) => `the request ${method} ${url}`),
    ...tasksOf(scope)
      .filter((task) => endsSoon(task, SHORT_TIMER_MS) && !isOfPool(task))
      .map((task) => describeTask(task)),
  ];
  const deadline = now() + timeout;
  // One piece of work starts the next a turn after it ends, so one quiet look is not enough.
  for (let quiet = 0; quiet < 2;) {
    await (quiet > 0 ? nextTurn() : sleep(1));
    const lines = await pending();
    quiet = lines.length > 0 ? 0 : quiet + 1;
    if (quiet > 0 || now() < deadline) continue;
    throw new TestbedError(
      `the test has not settled in ${timeout} ms. Still running:\n${lines
        .slice(0, 10)
        .map((line) => `  ${safeLine(line)}`)
        .join('\n')}\n` +
        `Give it longer with t.settled({ timeout }), or wait for one record with waitFor().`,
    );
  }
}

/** Names what a closed app has left open, which would keep the runner from exiting. */
export async function nameOpenHandles(
  testbed: RunningTestbed,
  app: INestApplicationContext | undefined,
): Promise<void> {
  const open = (): Task[] =>
    tasksOf(testbed).filter(
      (task) =>
        task.byApp &&
        task.trace?.caller &&
        stateOfResource(task.kind, task.resource).keepsAlive &&
        !endsSoon(task, SHORT_TIMER_MS),
    );
  if (failedTestbeds.has(testbed) || (await until(CLOSING_MS, () => open().length === 0))) return;
  const holders = holdersOf(app ? valuesByName(app) : [], new Set(open().map(({ resource }) => resource)));
  const named = open().map((task) => describeTask(task, holders.get(task.resource)));
  const lines = [...new Set(named)].slice(0, 10).map((line) => `  ${line}`);
  warn(
    `the app has closed, and has left open:\n${lines.join('\n')}\nClose each in onModuleDestroy() or onApplicationShutdown().`,
  );
}

function isRefusalOfLateWork(error: unknown, depth = 0): boolean {
  if (!isError(error) || depth > 3) return false;
  return error.message.includes('of a test that has ended') || isRefusalOfLateWork(error.cause, depth + 1);
}

/** The apps that have failed to start. What is left of them may go on failing, and the cause has been told. */
export const failedTestbeds = new WeakSet<RunningTestbed>();

/** A runner blames an error that nobody handles on the test that is running. That of an ended test is not its fault. */
export const containLateErrors = sharedPatch(() => [
  patch(
    realProcess as { emit(event: string, ...args: unknown[]): boolean },
    'emit',
    (emit) =>
      (event, ...args) => {
        if (event === 'unhandledRejection' || event === 'uncaughtException') {
          const testbed = origin.getStore()?.testbed;
          if (
            isRefusalOfLateWork(args[0]) ||
            (testbed && failedTestbeds.has(testbed) && !runningTestbeds.has(testbed))
          )
            return true;
          if (origin.getStore()?.tests?.every((test) => test.ended) && event === 'unhandledRejection') {
            warn(
              `work of a test that has ended failed: ${safeLine(messageOf(args[0]), 400)}\nWait for it in the test, with t.settled().`,
            );
            return true;
          }
        }
        return emit.call(realProcess, event, ...args);
      },
  ),
]);
