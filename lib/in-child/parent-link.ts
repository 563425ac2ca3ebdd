// A child's side of the files by which it talks to the process that runs the tests.
import { appendFileSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import type { ChildOwner, Link, ParentState, Report, SuiteState } from '../fence/family.js';
import { hooks } from '../fence/hooks.js';

/** How things stand for this child. */
export interface Standing extends ChildOwner {
  parent: ParentState;
  /** The suite that it works for. */
  own: SuiteState | undefined;
  /** The others that the running file has used. */
  former: SuiteState[];
  /** It works for a test that has ended, or for an app that has stopped. */
  isLate: boolean;
  /** The app has started it for no test, as in its boot. */
  isBackground: boolean;
}

const link = (): Link => hooks.inheritedFence()!.link;
let last: ParentState = { isFenced: false, listening: [], moves: [], suites: [], owners: {} };

function readParent(): ParentState {
  try {
    return JSON.parse(readFileSync(join(link().folder, 'state'), 'utf8')) as ParentState;
  } catch {
    // The parent has ended.
    return {
      ...last,
      listening: [],
      moves: [],
      suites: last.suites.map((suite) => ({ ...suite, state: 'stopped' })),
    };
  }
}

export function standing(): Standing {
  const parent = (last = readParent());
  const { suite, test, building, isBackground = false } = parent.owners[link().id] ?? (link() as ChildOwner);
  const own = parent.suites.find(({ id, state }) => (suite ? id === suite : state === 'running'));
  const isLate = suite ? !own || own.state === 'stopped' || (test !== undefined && test !== own.test) : false;
  const former = parent.suites.filter(
    (each) => each !== own && each.isOfThisFile && each.state !== 'running',
  );
  return {
    parent,
    own,
    former,
    isLate,
    isBackground,
    suite: own?.id,
    test: suite ? test : own?.test,
    building,
  };
}

export function report(what: Pick<Report, 'refusal' | 'databases'>): void {
  const { suite, test } = standing();
  try {
    appendFileSync(join(link().folder, 'reports'), `${JSON.stringify({ suite, test, ...what })}\n`);
  } catch {
    // The parent has ended.
  }
}

/** Fails the parent's test, whatever this child does with the error. Returns the error. */
export function fail<E extends Error>(error: E): E {
  report({
    refusal: `${error.message.replace(/^nest-testbed: /, '')}\nThis was in a worker thread or a child process.`,
  });
  return error;
}
