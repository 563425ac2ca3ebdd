import type { Attempt, Detour, Verdict } from '../attempt.js';
import type { ChildOwner, Link, Move, Report, SuiteState } from '../family.js';
import type { Situation } from '../refusals.js';

/** What one copy of the library says about connections. Jest loads a copy for each file. */
export interface Rule {
  /** The global object of that copy. */
  readonly global: object;
  /** Whether the running code starts a server for the library, and so may do anything. */
  isTrusted?(): boolean;
  /** What the running code is a part of, such as `in the app's boot`. */
  whereabouts?(): string | undefined;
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

/** The suite and the test that the running code belongs to. */
export const ownerNow = (): ChildOwner =>
  allRules()
    .map(({ family }) => family?.owner())
    .find((owner) => owner?.suite) ?? {};

interface Fence {
  /** Fails the running test or file. */
  report(error: Error): void;
}

/** What a child or a thread has from its parent, which may have no fence. */
interface InheritedFence extends Fence {
  link: Link;
  isUp(): boolean;
  isOpen(to: Attempt): boolean;
  moves(): Move[];
  situation(): Situation;
}

let own: Fence | undefined;
let inherited: InheritedFence | undefined;

/** The set-up file calls it for each test file. */
export const putUpFence = (fence: Fence): void => void (own = fence);

export const inheritFence = (fence: InheritedFence): void => void (inherited = fence);

export const ownFence = (): Fence | undefined => own;

export const inheritedFence = (): InheritedFence | undefined => inherited;

export const isFenced = (): boolean => !!own || !!inherited?.isUp();

export const reportToFence = (error: Error): void => (own ?? inherited)?.report(error);
