import type { INestApplication, INestApplicationContext } from '@nestjs/common';
import { endsSoon, quietMs, tasksOf } from '../background/work.js';
import { TestbedError } from '../core/errors.js';
import type { RunningTestbed } from '../core/test-scope.js';
import { isUserFile } from '../node/call-sites.js';
import { nextTurn, now, until } from '../node/real-time.js';
import type { Headless } from './headless.js';

const ENTRY_LIMIT_MS = 60_000;

/** What an entry file has done so far. Most do not await their own bootstrap, so its end has to be told from this. */
export class EntryProgress {
  /** The apps that the entry created and has not closed. */
  readonly apps = new Set<INestApplication>();
  readonly initialized = new Set<INestApplication>();
  readonly headless: Headless[] = [];
  listening: INestApplication | undefined;
  #returned: { value: unknown; at: number } | undefined;
  /** How many calls of the entry into Nest have not returned yet. */
  #calls = 0;
  #lastCallAt = now();

  constructor(private readonly testbed: RunningTestbed) {}

  /** The one that tests get. */
  get app(): INestApplicationContext | undefined {
    return this.listening ?? [...this.apps].at(-1) ?? this.headless.findLast(({ isOpen }) => isOpen)?.context;
  }

  /** Notes a call into Nest. What it returns notes the end of that call. */
  noteCall(): () => void {
    this.#calls++;
    return () => {
      this.#calls--;
      this.#lastCallAt = now();
    };
  }

  noteReturn(value: unknown): void {
    this.#returned = { value, at: now() };
  }

  /** Resolves when the entry has finished, or when the boot has failed. */
  async waitForEnd(boot: { readonly failed: boolean }): Promise<void> {
    while (!(await until(ENTRY_LIMIT_MS, () => boot.failed || this.#hasFinished()))) {
      if (!this.#isIdle(ENTRY_LIMIT_MS)) continue;
      throw new TestbedError(
        `the entry point did not finish or call listen() in ${ENTRY_LIMIT_MS / 1000} s.`,
      );
    }
    // An entry that nobody awaits carries on after its listen(), and may throw there.
    await nextTurn();
  }

  #hasFinished(): boolean {
    const returned = this.#returned;
    if (this.listening)
      return returned ? this.#isIdle(0) : this.#isIdle(5000) || (this.#isQuiet(1000) && !this.#awaitsTimer());
    if (!returned) return false;
    if (this.apps.has(returned.value as INestApplication)) return this.#isIdle(0);
    if (this.initialized.size > 0) return this.#isQuiet(100) || this.#isIdle(2000);
    const alone = this.apps.size === 0 && this.headless.at(-1)?.mayBeHelper === false;
    if (alone) return this.#isQuiet(300) || this.#isIdle(2000);
    return (this.#isQuiet(2000) && !this.#awaitsTimer()) || this.#isIdle(ENTRY_LIMIT_MS);
  }

  /** The entry has not been in a call of Nest for that long. */
  #isIdle(ms: number): boolean {
    return this.#calls === 0 && now() - this.#lastCallAt >= ms;
  }

  /** Nor has anything else of the app happened. */
  #isQuiet(ms: number): boolean {
    return this.#isIdle(ms) && quietMs(this.testbed) >= ms && now() - (this.#returned?.at ?? 0) >= ms;
  }

  #awaitsTimer(): boolean {
    return tasksOf(this.testbed).some(
      // A long timer of a package is a client's keep-alive, and no step of the boot.
      (task) =>
        task.byApp &&
        task.kind === 'timer' &&
        endsSoon(task, isUserFile(task.trace?.caller ?? '') ? Number.MAX_VALUE : 10_000),
    );
  }
}
