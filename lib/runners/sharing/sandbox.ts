import { readFileSync } from 'node:fs';
import { relative } from 'node:path';
import { messageOf, TestbedError, warn } from '../../core/errors.js';
import {
  adaptJestObjects,
  countModules,
  filesOnStack,
  forgetFile,
  isLoaded,
  keepStackTraces,
  loadingModule,
  onJestWorkerEnd,
  pointAt,
  trackMocks,
  type JestConfig,
  type JestEnvironment,
  type JestRuntime,
} from '../../internals/jest-runtime.js';
import { usesOuterVariable } from './own-modules.js';
import { Variables } from './variables.js';
import { WORKER, type Worker } from './worker.js';

/** The members of `jest` that change which modules are loaded. */
export const MODULE_CALLS = [
  'mock',
  'doMock',
  'setMock',
  'unmock',
  'dontMock',
  'deepUnmock',
  'unstable_mockModule',
  'unstable_unmockModule',
  'resetModules',
  'isolateModules',
  'isolateModulesAsync',
  'enableAutomock',
];

const DECLARATIONS = new Set(['add_hook', 'add_test']);
const STEPS = new Set(['run_start', 'hook_success', 'test_fn_success']);

const warned = new Set<string>();
/** The open ones, oldest first. All but the last are about to be closed. */
const sandboxes: Sandbox[] = [];
let listens = false;

/** A Jest environment and the modules in it, which serve one test file after another. */
export class Sandbox {
  runtime: JestRuntime;
  /** Set until a file has ended well, and by a file that leaves something which the next must not find. */
  #isSpent = true;
  #mustEnd = false;
  #testPath = '';
  #variables: Variables | undefined;
  #restoreStackTraces: (() => void) | undefined;
  readonly #worker: Worker = { atFile: [], atEnd: [] };
  readonly #console = {};
  readonly #teardowns: Array<() => unknown> = [];
  readonly #resetMocks: () => void;
  readonly #exit: unknown;

  /** The sandbox for the next file of a project. */
  static for(config: JestConfig, createEnvironment: () => JestEnvironment): Sandbox {
    const last = sandboxes.at(-1);
    if (last && !last.#isSpent && last.config.id === config.id) return last;
    if (!listens) onJestWorkerEnd(() => void Sandbox.closeAll());
    listens = true;
    return new Sandbox(config, createEnvironment());
  }

  static of(environment: JestEnvironment): Sandbox | undefined {
    return sandboxes.find((each) => each.environment === environment);
  }

  static async closeAll(but?: Sandbox): Promise<void> {
    for (const sandbox of sandboxes.filter((each) => each !== but)) await sandbox.#close();
  }

  private constructor(
    private readonly config: JestConfig,
    readonly environment: JestEnvironment,
  ) {
    sandboxes.push(this);
    this.#teardowns.push(environment.teardown.bind(environment));
    this.#exit = environment.global.process.exit;
    this.#resetMocks = trackMocks(environment, () => filesOnStack(8).includes(this.#testPath));
    environment.global[WORKER] = this.#worker;
    environment.teardown = (): Promise<void> => this.#endFile();
    environment.handleTestEvent = ({ name }: { name: string }): void => {
      if (DECLARATIONS.has(name)) this.#checkLoadEffect('declares a hook or a test');
      else if (STEPS.has(name)) this.#variables?.look();
    };
  }

  get #ownFiles(): string[] {
    return [this.#testPath, ...this.config.setupFiles, ...this.config.setupFilesAfterEnv];
  }

  /** What a shared module does to the running file as it loads, it would not do to the next. */
  #checkLoadEffect(effect: string): void {
    const file = loadingModule();
    if (!file || this.#ownFiles.includes(file)) return;
    this.#stopSharing(
      file,
      `${effect} as it loads, so the files that import it`,
      'Move that into a function which each file calls, or into a set-up file.',
    );
  }

  /** A mocked module is made once, and would keep the first file's copy of the variable. */
  #checkFactory(factory: unknown): void {
    const file = loadingModule();
    if (!file || !this.#ownFiles.includes(file) || !usesOuterVariable(factory, readFileSync(file, 'utf8')))
      return;
    this.#stopSharing(
      file,
      'mocks a module with a variable from outside the factory, so the test files',
      'Make the jest.fn() inside the factory.',
    );
  }

  #stopSharing(file: string, reason: string, advice: string): void {
    this.#mustEnd = true;
    if (!warned.has(file)) warn(`${relative('.', file)} ${reason} cannot share their modules.\n${advice}`);
    warned.add(file);
  }

  #guard(jest: Record<string, (...args: unknown[]) => unknown>): void {
    const before = (name: string, check: (...args: unknown[]) => void): void => {
      const call = jest[name];
      if (call) jest[name] = (...args) => (check(...args), call(...args));
    };
    for (const name of ['spyOn', 'replaceProperty', 'useFakeTimers', 'setTimeout', 'retryTimes'])
      before(name, () => this.#checkLoadEffect(`calls jest.${name}()`));
    for (const name of MODULE_CALLS) {
      before(name, (_, factory) => {
        // What the set-up files mock is the same for all files.
        if (!isLoaded(this.runtime, this.#testPath)) return this.#checkFactory(factory);
        throw new TestbedError(
          `cannot call jest.${name}() from a helper: this test file shares its modules with others.\n` +
            `Give it modules of its own by starting it with /** @jest-environment node */.`,
        );
      });
    }
  }

  /** Gives the runtime for a file. */
  beginFile(testPath: string, createRuntime: () => JestRuntime): JestRuntime {
    const { global } = this.environment;
    // One object for all files, as a module may keep the console that it first saw.
    global.console = Object.setPrototypeOf(this.#console, global.console);
    [this.#testPath, this.#isSpent] = [testPath, true];
    if (!this.runtime) {
      const runtime = (this.runtime = createRuntime());
      this.#teardowns.unshift(runtime.teardown.bind(runtime));
      runtime.teardown = (): void => void (this.#restoreStackTraces = keepStackTraces(this.environment));
      adaptJestObjects(runtime, (jest) => this.#guard(jest));
    }
    pointAt(this.runtime, testPath);
    const count = (): number => countModules(this.runtime);
    this.#variables = new Variables(global, readFileSync(testPath, 'utf8'), count, this.#ownFiles.length);
    for (const begin of this.#worker.atFile) begin({ hasOwnModules: false });
    return this.runtime;
  }

  /** The file has run, and nothing in it has failed. */
  passed(): void {
    this.#isSpent = this.#mustEnd;
  }

  async #endFile(): Promise<void> {
    this.#restoreStackTraces?.();
    for (const key of Object.keys(this.#console)) Reflect.deleteProperty(this.#console, key);
    Object.setPrototypeOf(this.#console, console);
    this.environment.global.process.exit = this.#exit;
    this.#resetMocks();
    forgetFile(this.runtime, this.environment, this.#ownFiles);
    this.#variables?.restore();
    if (this.#isSpent) await this.#close();
  }

  async #close(): Promise<void> {
    sandboxes.splice(sandboxes.indexOf(this), 1);
    for (const end of this.#worker.atEnd)
      await end().catch((error: unknown) => warn(`a shared app failed to stop: ${messageOf(error)}`));
    for (const teardown of this.#teardowns) await teardown();
  }
}
