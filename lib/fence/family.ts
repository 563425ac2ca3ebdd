// What a process tells its threads and children, and what they tell it. All of it is JSON.
import type { Endpoint } from '../node/endpoint.js';

/** The name of the variable, and of a thread's environment data, that has a child's `Link`. */
export const LINK = 'TESTBED_PARENT';

/** The suite and the test that a thread or a child process belongs to. */
export interface ChildOwner {
  suite?: string;
  test?: number;
  isBackground?: boolean;
  /** What the suite's databases need to know of a child that builds a schema. */
  building?: unknown;
}

/** The two sides talk through files in `folder`, as a parent that waits in `execSync` can answer nothing. */
export interface Link extends Pick<ChildOwner, 'suite' | 'test'> {
  folder: string;
  id: number;
  /** The line that has started the child. */
  startedAt: string;
}

export interface SuiteState {
  id: string;
  /** `idle` between two suites of a shared app. */
  state: 'running' | 'idle' | 'stopped';
  /** The running test file has used it. */
  isOfThisFile: boolean;
  /** The running test. */
  test: number | undefined;
  allowed: Endpoint[];
  refusesOthers: boolean;
  /** The addresses that its plugins have stood in for. */
  redirected: Endpoint[];
  pluginNames: string[];
  /** The data of each plugin, by the file that children load for it. */
  plugins: Record<string, unknown>;
  databases: unknown;
}

/** A server of the suite `owner` listens on `port` of the loopback address, and not where it `asked` to. */
export interface Move {
  asked: Endpoint;
  port: number;
  owner: string;
}

export interface ParentState {
  isFenced: boolean;
  listening: Endpoint[];
  moves: Move[];
  suites: SuiteState[];
  owners: Record<number, ChildOwner>;
}

/** A child has been refused something, or has news for its suite's databases. */
export type Report = Pick<ChildOwner, 'suite' | 'test'> & { refusal?: string; databases?: unknown };
