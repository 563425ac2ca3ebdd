import type { Attempt, Detour, Verdict } from '../attempt.js';
import type { ChildOwner, Report, SuiteState } from '../family.js';

/** What one copy of the library says about connections. Jest loads a copy for each file. */
export interface Rule {
  /** The global object of that copy. */
  readonly global: object;
  /** Whether the running code starts a server for the library, and so may do anything. */
  isTrusted?(): boolean;
  redirect(attempt: Attempt): Detour | undefined;
  judge(attempt: Attempt): Verdict;
  readonly family?: {
    suites(): SuiteState[];
    owner(): ChildOwner;
    /** False if it is about no suite of this copy. */
    hear(report: Report): boolean;
  };
}

/** Weak, so that a rule lasts as long as some code of its copy can run, and no longer. */
let rules: Array<WeakRef<Rule>> = [];

export function addRule(rule: Rule): void {
  rules = [new WeakRef(rule), ...rules.filter((each) => each.deref())];
}

/** The newest first. */
export const allRules = (): Rule[] => rules.flatMap((each) => each.deref() ?? []);

/** The fence of this process, and the one that it has inherited. */
export const fence: {
  /** Set by the set-up file: fails the running test or file. */
  report?(error: Error): void;
  parent?: { isUp(): boolean; isOpen(to: Attempt): boolean; report(error: Error): void };
} = {};

export const isFenced = (): boolean => !!fence.report || !!fence.parent?.isUp();

export const reportToFence = (error: Error): void => (fence.report ?? fence.parent?.report)?.(error);
