// What this copy of the library tells threads and children, and what it makes of their reports.
import { TestbedError, warn } from '../core/errors.js';
import { origin } from '../core/origin.js';
import type { TestScope } from '../core/test-scope.js';
import { isOfThisFile, ownAccesses, recentAccesses, type Access } from './access.js';
import type { ChildOwner, Report, SuiteState } from './family.js';

const testNumbers = new WeakMap<TestScope, number>();
let lastTest = 0;

function numberOf(scope: TestScope): number | undefined {
  if (scope.isTest && !testNumbers.has(scope)) testNumbers.set(scope, ++lastTest);
  return testNumbers.get(scope);
}

function stateOf(access: Access): SuiteState {
  const { id, state, allowed, refusesOthers, redirected, childData, databases, testbed } = access;
  return {
    id,
    state,
    allowed,
    refusesOthers,
    redirected,
    pluginNames: access.pluginNames,
    isOfThisFile: isOfThisFile(access),
    test: testbed.scope.ended ? undefined : numberOf(testbed.scope),
    plugins: Object.fromEntries(Array.from(childData, ([file, data]) => [file, data()])),
    databases: databases?.forChildren(),
  };
}

function owner(): ChildOwner {
  const [access] = ownAccesses();
  if (!access) return {};
  const from = origin.getStore();
  const test =
    from?.tests?.find(({ testbed }) => testbed === access.testbed) ??
    (from?.testbed ? undefined : access.testbed.scope);
  return {
    suite: access.id,
    test: test && numberOf(test),
    isBackground: !!from?.testbed && !test,
    building: access.databases?.building(),
  };
}

function hear({ suite, test, refusal, databases }: Report): boolean {
  const access = recentAccesses().find(({ id }) => id === suite);
  if (databases) access?.databases?.hear(databases);
  if (!access || !refusal) return !!access;
  const error = new TestbedError(refusal);
  if (test === undefined || test === numberOf(access.testbed.scope))
    origin.run({}, () => access.testbed.refuse(error));
  else warn(error.message);
  return true;
}

export const family = { suites: (): SuiteState[] => recentAccesses().map(stateOf), owner, hear };
