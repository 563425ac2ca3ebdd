type Snapshot = Array<PropertyDescriptorMap>;

/** The global objects whose members tests replace, as in `Date.now = () => 0`. */
const BUILT_INS = ['Date', 'Math', 'JSON', 'Intl', 'crypto', 'performance'] as const;

const isSame = (a?: PropertyDescriptor, b?: PropertyDescriptor): boolean =>
  Object.is(a?.value, b?.value) && a?.get === b?.get && !a === !b;

/**
 * The environment variables and globals that one test file finds, to put back for the next.
 * What a module sets as it loads has to stay, since the module will not be loaded again.
 */
export class Variables {
  readonly #found: Snapshot;
  readonly #kept = new Set<string>();
  readonly #env: object;
  /** The global object, the variables, and then the built-in objects. */
  readonly #targets: object[];
  #last: Snapshot;
  #modules: number;

  /** `source` is the test file's text. `ownModules` of those that `countModules` will count are loaded for each file. */
  constructor(
    private readonly global: typeof globalThis,
    private readonly source: string,
    private readonly countModules: () => number,
    ownModules: number,
  ) {
    this.#env = global.process.env;
    this.#targets = [
      global,
      this.#env,
      global.Date.prototype,
      ...BUILT_INS.map((name) => global[name] ?? {}),
    ];
    this.#found = this.#last = this.#snapshot();
    this.#modules = countModules() + ownModules;
  }

  #snapshot(): Snapshot {
    return this.#targets.map((target) => Object.getOwnPropertyDescriptors(target));
  }

  #changed(before: Snapshot, after: Snapshot, at: number): string[] {
    const names = Object.keys({ ...before[at], ...after[at] });
    // Those of the runner are the runner's business.
    return names.filter((name) => !/^(__|VITEST)/.test(name) && !isSame(before[at]![name], after[at]![name]));
  }

  /** To call between two steps of the file, such as hooks and tests. */
  look(): void {
    const [now, modules] = [this.#snapshot(), this.countModules()];
    if (modules > this.#modules) {
      for (const at of this.#targets.keys())
        for (const name of this.#changed(this.#last, now, at))
          if (!this.source.includes(name) && (at < 2 || !now[at]![name]?.value?._isMockFunction))
            this.#kept.add(`${at} ${name}`);
    }
    [this.#last, this.#modules] = [now, modules];
  }

  restore(): void {
    this.look();
    this.global.process.env = this.#env as NodeJS.ProcessEnv;
    for (const [at, target] of this.#targets.entries()) {
      for (const name of this.#changed(this.#found, this.#last, at)) {
        const found = this.#found[at]![name];
        if (this.#kept.has(`${at} ${name}`)) continue;
        if (found) Reflect.defineProperty(target, name, found);
        else Reflect.deleteProperty(target, name);
      }
    }
  }
}
