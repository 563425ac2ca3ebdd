import { promiseHooks } from 'node:v8';
import { origin } from '../core/origin.js';
import { fileOf, isLibraryFile, isUserFile, rawCallSites } from '../node/call-sites.js';
import { Trace } from '../node/trace.js';

/** An `await` or a `then()` of the entry whose code has yet to run. */
export interface Await {
  /** It is in a function that has called Nest, or that waits for such a function. */
  isBootstrap: boolean;
  trace: Trace;
}

const functionOf = (site: NodeJS.CallSite): string =>
  `${site.getFileName()}:${site.getEnclosingLineNumber()}:${site.getEnclosingColumnNumber()}`;

const isOfHook = (site: NodeJS.CallSite): boolean =>
  isLibraryFile(fileOf(site)) || fileOf(site) === 'node:internal/promise_hooks';

/** They call `then()` on each of their promises, also on one that loses a race and never settles. */
const COMBINATORS = new Set(['race', 'any', 'all', 'allSettled']);

/** The code that is making a promise wait for another. */
function awaitingSite(): NodeJS.CallSite | undefined {
  const sites = rawCallSites(9).filter((site) => !isOfHook(site));
  const first = sites.find((site) => fileOf(site) || COMBINATORS.has(site.getFunctionName() ?? ''));
  return first && fileOf(first) && !first.isAsync() ? first : undefined;
}

/** Shows what an entry file still waits for, whether or not anybody awaits its bootstrap. */
export class EntryAwaits {
  /** The functions that have been on the stack in a call into Nest. */
  readonly #bootstrap = new Set<string>();
  readonly #pending = new Map<Promise<unknown>, Await>();
  readonly #early = new Set<Promise<unknown>>();
  #stop: (() => void) | undefined;

  constructor(private readonly entry: object) {}

  /** Those of the bootstrap and of the user's other code. A package may have some that never end. */
  get pending(): Await[] {
    return [...this.#pending.values()];
  }

  /** Whether any code that the entry ran before it called Nest still waits. */
  get hasEarly(): boolean {
    return this.#early.size > 0;
  }

  start(): void {
    this.#stop = promiseHooks.createHook({
      init: (promise, parent: Promise<unknown> | undefined) => {
        if (parent && origin.getStore()?.entry === this.entry) this.#note(promise);
      },
      settled: (promise) => void (this.#early.delete(promise) || this.#pending.delete(promise)),
    }) as () => void;
  }

  /** To call when the entry calls Nest. */
  noteCallers(): void {
    if (!this.#stop || origin.getStore()?.entry !== this.entry) return;
    for (const site of rawCallSites(30)) {
      const file = fileOf(site);
      if (file && !file.startsWith('node:') && !isLibraryFile(file)) this.#bootstrap.add(functionOf(site));
    }
  }

  #note(promise: Promise<unknown>): void {
    // The imports make promises by the ten thousand, and a look at the stack for each would slow them.
    if (this.#bootstrap.size === 0) return void this.#early.add(promise);
    const site = awaitingSite();
    const isBootstrap = !!site && this.#bootstrap.has(functionOf(site));
    if (isBootstrap || (site && isUserFile(fileOf(site))))
      this.#pending.set(promise, { isBootstrap, trace: new Trace(10) });
  }

  stop(): void {
    this.#stop?.();
    this.#stop = undefined;
    this.#pending.clear();
    this.#early.clear();
  }
}
