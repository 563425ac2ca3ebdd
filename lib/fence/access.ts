import type { Endpoint } from '../node/endpoint.js';
import { runningTestbeds, origin } from '../core/origin.js';
import type { RunningTestbed } from '../core/test-scope.js';
import type { Attempt, Detour, Refusal, Verdict } from './attempt.js';
import type { SuiteState } from './family.js';
import { hooks } from './hooks.js';
import { runningFile } from './test-file.js';

/** How many stopped apps of one file keep their addresses refused. */
const MOST_REMEMBERED = 50;

/** What the databases of a testbed add to its access. */
interface DatabaseAccess {
  /** `isOutsider`: the running code belongs to no running suite of this testbed. */
  judge(attempt: Attempt, options: { isOutsider: boolean }): Verdict;
  forChildren(): unknown;
  /** The same for one child that builds a schema, if the running code does. */
  building(): unknown;
  hear(news: unknown): void;
}

interface Restriction {
  /** Gives a plugin's way out of a refusal. */
  advise?(attempt: Attempt): string | undefined;
  /** Whether the refusal of work that the boot has started is to fail nothing. */
  excuse?(attempt: Attempt): boolean;
}

/** What the code of one testbed may connect to. */
export class Access {
  readonly id = Math.random().toString(36).slice(2);
  readonly allowed: Endpoint[] = [];
  readonly pluginNames: string[] = [];
  /** Set when all that is not allowed is refused, also without the fence. */
  #restriction: Restriction | undefined;
  readonly redirects: Array<(attempt: Attempt) => Detour | undefined> = [];
  readonly guards: Array<(attempt: Attempt) => Error | undefined> = [];
  readonly redirected: Endpoint[] = [];
  /** By the file that children load. */
  readonly childData = new Map<string, () => unknown>();
  #databases: DatabaseAccess | undefined;
  /** The test file that last used it. */
  file: unknown;

  constructor(readonly testbed: RunningTestbed) {}

  get state(): SuiteState['state'] {
    return runningTestbeds.has(this.testbed) ? (this.testbed.isActive ? 'running' : 'idle') : 'stopped';
  }

  get databases(): DatabaseAccess | undefined {
    return this.#databases;
  }

  addDatabases(databases: DatabaseAccess): void {
    this.#databases = databases;
  }

  get refusesOthers(): boolean {
    return !!this.#restriction;
  }

  allowOnly(addresses: Endpoint[], restriction: Restriction): void {
    this.allowed.push(...addresses);
    this.#restriction = restriction;
  }

  advise(attempt: Attempt): string | undefined {
    return this.#restriction?.advise?.(attempt);
  }

  excuses(attempt: Attempt): boolean {
    const { testbed, tests, exchange } = origin.getStore() ?? {};
    return !!testbed && !tests && !exchange && !!this.#restriction?.excuse?.(attempt);
  }

  refusal(error: Error): Refusal {
    return { error, report: () => this.testbed.refuse(error) };
  }
}

const byTestbed = new WeakMap<RunningTestbed, Access>();
/** The live ones and those of the running file, the newest first. */
let recent: Access[] = [];

export function accessOf(testbed: RunningTestbed): Access {
  if (!byTestbed.has(testbed)) byTestbed.set(testbed, new Access(testbed));
  return byTestbed.get(testbed)!;
}

export const recentAccesses = (): Access[] => recent;

export const isOfThisFile = ({ file }: Access): boolean => file !== undefined && file === runningFile();

/** To call when a testbed has started, stopped, or been taken up or left by a suite. */
export function noteUse(testbed: RunningTestbed): void {
  const access = accessOf(testbed);
  // A shared app may be closed in a later file.
  if (access.state === 'running') access.file = runningFile();
  const others = recent.filter((each) => each !== access && (each.state !== 'stopped' || isOfThisFile(each)));
  recent = [access, ...others.filter((each, at) => at < MOST_REMEMBERED || each.state !== 'stopped')];
  hooks.changed();
}

/** To call when a file declares a suite. Its hooks around that suite must not reach the real servers either. */
export function noteSuiteInFile(): void {
  for (const access of recent) if (access.state !== 'stopped') access.file = runningFile();
}

/** The testbeds that the running code belongs to or may be meant for, the likeliest first. */
export function ownAccesses(): Access[] {
  const { testbed, tests = [] } = origin.getStore() ?? {};
  const running = recent
    .filter(({ state }) => state === 'running')
    .toSorted((a, b) => Number(b.testbed.scope.isTest) - Number(a.testbed.scope.isTest));
  if (testbed && runningTestbeds.has(testbed)) return [accessOf(testbed)];
  const ofOrigin = (testbed ? [testbed] : tests.map((test) => test.testbed).toReversed()).map(accessOf);
  const live = ofOrigin.filter(({ state }) => state !== 'stopped');
  // A module-level timer outlives the boot that started it, and then serves the later ones.
  return [...new Set([...live, ...running, ...ofOrigin])];
}

/** The testbeds that this file has used, and that the running code does not belong to. */
export function formerAccesses(): Access[] {
  const own = ownAccesses();
  return origin.getStore()?.testbed ? [] : recent.filter((each) => isOfThisFile(each) && !own.includes(each));
}
