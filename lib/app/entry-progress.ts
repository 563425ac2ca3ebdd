import type { INestApplication, INestApplicationContext } from '@nestjs/common';
import { TestbedError } from '../core/errors.js';
import { origin } from '../core/origin.js';
import type { RunningTestbed } from '../core/test-scope.js';
import { nextTurn, now, sleep, waitedMs } from '../node/real-time.js';
import { safeLine } from '../records/redact.js';
import { EntryAwaits } from './entry-awaits.js';
import { endOf, type EntryFacts, type Stage, type Waited } from './entry-end.js';
import { EntryWork } from './entry-work.js';
import type { Headless } from './headless.js';

const LOOK_EVERY_MS = 2;
/** The imports start too much to look through at each turn, and a cold compile of them can take minutes. */
const IMPORTING: EntryFacts = {
  stage: 'no app',
  hasReturned: false,
  work: ['its imports'],
  awaits: [],
  open: [],
};

/** Each call gives the time since the one before. */
function stopwatch(clock: () => number): () => number {
  let last = clock();
  return () => {
    const before = last;
    last = clock();
    return last - before;
  };
}

function linesOf({ awaits, work, open }: EntryFacts): string {
  const lines = [...new Set([...awaits, ...work, ...open])].slice(0, 6);
  return lines.map((line) => `\n  ${safeLine(line)}`).join('');
}

/** What an entry file has done so far. Most do not await their own bootstrap, so its end has to be told from this. */
export class EntryProgress {
  /** The apps that the entry created and has not closed. */
  readonly apps = new Set<INestApplication>();
  readonly initialized = new Set<INestApplicationContext>();
  readonly headless: Headless[] = [];
  listening: INestApplication | undefined;
  readonly #awaits = new EntryAwaits(this);
  readonly #work: EntryWork;
  #returned: { value: unknown } | undefined;
  /** How many calls of the entry into Nest have not returned yet. */
  #calls = 0;
  #endStep: (() => void) | undefined;
  #waited: Waited = { inAllMs: 0, withoutWorkMs: 0 };

  constructor(private readonly testbed: RunningTestbed) {
    this.#work = new EntryWork(testbed, this);
  }

  /** The one that tests get. */
  get app(): INestApplicationContext | undefined {
    return this.listening ?? [...this.apps].at(-1) ?? this.headless.findLast(({ isOpen }) => isOpen)?.context;
  }

  /** Whether the running code is the entry's own. */
  get isRunning(): boolean {
    return origin.getStore()?.entry === this;
  }

  /** Runs the entry file. */
  async run(entry: () => Promise<unknown>): Promise<void> {
    this.#awaits.start();
    this.#endStep = this.testbed.startTimes.begin('compiling and importing the app');
    this.#returned = { value: await origin.run({ testbed: this.testbed, entry: this }, entry) };
  }

  /** Runs a call into Nest. What that leaves running, such as a provider's polling, is the app's and not the entry's. */
  async call<T>(work: () => Promise<T>): Promise<T> {
    this.#awaits.noteCallers();
    this.#endStep?.();
    this.#calls++;
    try {
      return await origin.run({ ...origin.getStore(), entry: undefined }, work);
    } finally {
      if (--this.#calls === 0 && this.#endStep)
        this.#endStep = this.testbed.startTimes.begin("the entry file's own steps");
      this.#waited = { inAllMs: 0, withoutWorkMs: 0 };
    }
  }

  /** Resolves when the entry has finished or the boot has failed. If it is still at work, gives a note of that. */
  async waitForEnd(boot: { readonly failed: boolean }): Promise<string | undefined> {
    try {
      const sinceLastLook = { inAll: stopwatch(now), idle: stopwatch(waitedMs) };
      for (; !boot.failed; await sleep(LOOK_EVERY_MS)) {
        const passedMs = sinceLastLook.inAll();
        // A thread that computes is not waiting, however slow a busy machine makes it.
        const idleMs = sinceLastLook.idle();
        if (this.#calls > 0) continue;
        const facts = this.#stage === 'no app' && !this.#returned ? IMPORTING : this.#facts();
        this.#waited.inAllMs += passedMs;
        if (facts.work.length === 0) this.#waited.withoutWorkMs += idleMs;
        const end = endOf(facts, this.#waited);
        if (end === 'stuck') throw this.#stuck(this.#facts());
        if (end === 'unfinished')
          return `the tests began before the entry file had finished. It still had:${linesOf(facts)}`;
        if (end === 'finished') break;
      }
      // A rejection that nobody handles is announced a turn later.
      await nextTurn();
      return undefined;
    } finally {
      this.#awaits.stop();
      this.#endStep?.();
      this.#endStep = undefined;
    }
  }

  #stuck(facts: EntryFacts): TestbedError {
    const lines = linesOf(facts);
    return new TestbedError(
      `the entry point did not finish or call listen() in ${Math.round(this.#waited.inAllMs / 1000)} s.` +
        `${lines && ` It still has:${lines}`}\n` +
        `If a client retries for ever, give it its plugin or replace its provider. ` +
        (facts.stage === 'no app'
          ? 'If the file only exports its bootstrap, call that in entryPoint.'
          : 'If the entry is meant to run on without listening, have it call app.init() first.'),
    );
  }

  get #stage(): Stage {
    const { app } = this;
    if (this.listening) return 'listening';
    if (!app) return 'no app';
    // One that closes its context and goes on has only read its settings there.
    const wasClosed = this.headless.some(({ context, wasClosed: asked }) => context === app && asked);
    return !wasClosed && (this.initialized.has(app) || this.#returned?.value === app)
      ? 'ready'
      : 'being set up';
  }

  #facts(): EntryFacts {
    const stage = this.#stage;
    const hasReturned = !!this.#returned;
    const { work, open } = this.#work.at(stage);
    const awaits = stage === 'no app' && this.#awaits.hasEarly ? ['a promise that has not settled'] : [];
    for (const { isBootstrap, trace } of this.#awaits.pending)
      (isBootstrap ? awaits : open).push(`a wait at ${trace.line}`);
    return { stage, hasReturned, work, awaits, open };
  }
}
