import type { Identity } from './identity.js';
import type { ReadableSpan } from './readable-span.js';
import { Recording, type Exchange, type LogRecord, type QueryRecord } from './records.js';
import type { StartTimes } from './start-times.js';
import { UndoStack } from './undo-stack.js';

/** What a feature sees of the testbed, from `start()` to `stop()`. */
export interface RunningTestbed {
  /** The running test, or the time between two. */
  readonly scope: TestScope;
  /** Unwound at the stop, after the app has closed. */
  readonly undo: UndoStack;
  readonly startTimes: StartTimes;
  /** A suite is using it, as none is of a shared one between two suites. */
  readonly isActive: boolean;
  /** Set once the boot is over. */
  readonly app: object | undefined;
  /** Its app has failed to start. */
  readonly failed: boolean;
  /** Fails the boot or the test that the running code belongs to, whatever the app does with the error. */
  refuse<E extends Error>(error: E): E;
}

const MOST_HINTS = 6;

/** Adds what may explain a failure to a scope's report. */
export function addHint({ hints }: TestScope, hint: string): void {
  if (hints.size < MOST_HINTS) hints.add(hint);
}

/** All that belongs to one test. The time before, between and after tests has scopes of its own. */
export class TestScope {
  readonly undo = new UndoStack();
  readonly spans = new Recording<ReadableSpan>();
  readonly logs = new Recording<LogRecord>();
  readonly queries = new Recording<QueryRecord>();
  readonly exchanges = new Recording<Exchange>();
  /** What the handlers of a microservice threw, before any filter saw it. */
  readonly messageErrors: unknown[] = [];
  /** What `signIn` set. */
  identity?: Identity;
  ended = false;
  /** The first thing that was refused in it. */
  refusal?: Error;
  /** What may explain a failure, for its report. */
  readonly hints = new Set<string>();
  /** What it has under way that is no timer and no request to the app, as it is to be shown. */
  readonly running = new Set<{ toString(): string; entry?: object }>();
  /** The plugins' parts of its report. */
  readonly sections: Array<{ title: string; lines(): string[] }> = [];
  readonly #values = new Map<object, unknown>();

  constructor(
    readonly testbed: RunningTestbed,
    private readonly kind: 'a test' | 'outside tests',
  ) {}

  get isTest(): boolean {
    return this.kind === 'a test';
  }

  /** A value that is made once in this scope. */
  once<T>(key: object, create: () => T): T {
    if (!this.#values.has(key)) this.#values.set(key, create());
    return this.#values.get(key) as T;
  }

  /** Lets go of the records: a timer or socket that a test started keeps its scope alive. */
  release(): void {
    for (const recording of [this.spans, this.logs, this.queries, this.exchanges]) recording.clear();
    this.#values.clear();
    this.sections.length = 0;
  }
}
