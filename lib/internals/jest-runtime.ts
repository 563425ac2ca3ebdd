// The private parts of Jest's runtime, which loads the modules of a test file. Checked against TESTED.
import { createRequire } from 'node:module';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { isMainThread, parentPort } from 'node:worker_threads';

export interface JestConfig {
  id: string;
  rootDir: string;
  runtime?: string;
  testEnvironment: string;
  testRunner: string;
  automock: boolean;
  resetModules: boolean;
  detectLeaks: boolean;
  transform: Array<[pattern: string, path: string]>;
  setupFiles: string[];
  setupFilesAfterEnv: string[];
  /** Ours: the number of a later run of watch mode. */
  run?: number;
  /** Ours: what the project has in the settings that the runner replaces. */
  testbed: { environment: string; framework: string; runtime: string };
}

export type JestEnvironment = any;
export type JestRuntime = any;

/** Resolves Jest's packages as the Jest that is running does. */
export function jestRequire(): NodeJS.Require {
  const core = Object.keys(createRequire(join(process.cwd(), 'index.js')).cache).find((file) =>
    /[\\/]@jest[\\/]core[\\/]build[\\/]/.test(file),
  );
  const runner = createRequire(core ?? join(process.cwd(), 'index.js')).resolve('jest-runner');
  return createRequire(runner);
}

/** The minor releases whose edges test/stacks runs. Most of them have changed something that this file relies on. */
const TESTED = /^(29\.[0-7]|30\.[0-5])\.\d+$/;

/** The version of Jest, if it is not one that this file is tested with. */
export function untestedJest(load: NodeJS.Require): string | undefined {
  return ['jest-runner', 'jest-runtime']
    .map((name): string => load(`${name}/package.json`).version)
    .find((version) => !TESTED.test(version));
}

function registriesOf(runtime: any): {
  internal: Map<string, unknown>;
  modules: Array<Map<string, unknown>>;
} {
  const { registries } = runtime;
  return registries
    ? {
        internal: registries.internalModuleRegistry,
        modules: [registries.moduleRegistry, registries.esModuleRegistry],
      }
    : {
        internal: runtime._internalModuleRegistry,
        modules: [runtime._moduleRegistry, runtime._esmoduleRegistry],
      };
}

export const countModules = (runtime: any): number =>
  registriesOf(runtime).modules.reduce((sum, { size }) => sum + size, 0);

const pathOf = (key: string): string => (key.startsWith('file:') ? fileURLToPath(key) : key);

/** The keys under which a file is loaded. */
function entriesOf(runtime: any, files: string[]): Array<[Map<string, unknown>, string]> {
  return registriesOf(runtime).modules.flatMap((registry) =>
    [...registry.keys()]
      .filter((key) => files.includes(pathOf(key)))
      .map((key): [Map<string, unknown>, string] => [registry, key]),
  );
}

export const isLoaded = (runtime: any, file: string): boolean => entriesOf(runtime, [file]).length > 0;

/** Shows each `jest` object to `adapt` before a module gets it. */
export function adaptJestObjects(runtime: any, adapt: (jest: any) => void): void {
  const [owner, method] = runtime.jestGlobals
    ? [runtime.jestGlobals, 'buildJestObject']
    : [runtime, '_createJestObjectFor'];
  const build = owner[method].bind(owner);
  owner[method] = (from: string): unknown => {
    const jest = build(from);
    adapt(jest);
    return jest;
  };
}

export function pointAt(runtime: any, testPath: string): void {
  runtime._testPath = testPath;
  for (const part of [runtime.executor, runtime.esmLoader]) if (part) part.testPath = testPath;
  runtime._mainModule = null;
  runtime.testMainModule?.reset();
}

const FILE_SETTINGS = [
  'RETRY_TIMES',
  'RETRY_IMMEDIATELY',
  'WAIT_BEFORE_RETRY',
  'LOG_ERRORS_BEFORE_RETRY',
  'TEST_TIMEOUT_SYMBOL',
];

const stateKeys = (global: object): symbol[] =>
  Object.getOwnPropertySymbols(global).filter(({ description }) => description === 'JEST_STATE_SYMBOL');

/** Each file loads jest-circus again. A shared module still has an earlier one's functions, which get the new state. */
function resetCircus(runtime: any, global: any): void {
  const { internal } = registriesOf(runtime);
  for (const file of internal.keys()) if (/[\\/]jest-circus[\\/]build[\\/]/.test(file)) internal.delete(file);
  for (const name of FILE_SETTINGS) delete global[Symbol.for(name)];
  // The first two are circus's own, and the others are for one file.
  global[Symbol.for('EVENT_HANDLERS')]?.splice(2);
  const current = (): unknown =>
    stateKeys(global)
      .map((key) => Object.getOwnPropertyDescriptor(global, key)!.value)
      .findLast(Boolean);
  for (const key of stateKeys(global))
    Object.defineProperty(global, key, { get: current, configurable: true });
}

/** Jest 30 keeps every value that a global has ever had until the environment ends, and so all of each file's state. */
function forgetOldGlobals({ _globalProxy: proxy, global }: any): void {
  proxy?.leftovers?.splice(0);
  for (const key of stateKeys(global)) proxy?.propertyToValue?.delete(key);
}

/** Jest adds up the counts of all files. */
function resetCoverage(global: any): void {
  for (const { s, f, b } of Object.values<any>(global.__coverage__ ?? {})) {
    for (const counts of [s, f]) for (const key in counts) counts[key] = 0;
    for (const counts of Object.values<number[]>(b)) counts.fill(0);
  }
}

/** Makes the runtime ready for another file. `files` are loaded again by that one. */
export function forgetFile(runtime: any, environment: any, files: string[]): void {
  for (const [registry, key] of entriesOf(runtime, files)) registry.delete(key);
  for (const timers of [environment.fakeTimers, environment.fakeTimersModern])
    if (timers._fakingTime) timers.useRealTimers();
  // Jest 30 refuses to load a module between two tests. It has had a testState since 30.4.
  if (runtime.testState) runtime.testState.state = 'loading';
  else runtime.isInsideTestCode = undefined;
  resetCircus(runtime, environment.global);
  forgetOldGlobals(environment);
  resetCoverage(environment.global);
}

/**
 * Returns the function that takes back what a file did to mocks. `restoreAllMocks` would not do: in Jest 29 it
 * wipes the `jest.fn()` that a shared class has in a field, and in Jest 30 it leaves what a test told that one.
 */
export function trackMocks({ moduleMocker }: any, isCalledByTestFile: () => boolean): () => void {
  const before = new Map<object, object>();
  const note = (mock: object): void => {
    const config = WeakMap.prototype.get.call(configs, mock);
    if (config && !before.has(mock) && isCalledByTestFile())
      before.set(mock, { ...config, specificMockImpls: [...config.specificMockImpls] });
  };
  const configs: WeakMap<object, any> = Object.assign(new WeakMap(), {
    get: (mock: object) => (note(mock), WeakMap.prototype.get.call(configs, mock)),
    delete: (mock: object) => (note(mock), WeakMap.prototype.delete.call(configs, mock)),
  });
  moduleMocker._mockConfigRegistry = configs;
  return () => {
    // From 29.4.3 to 29.6.1 these are objects.
    for (const spy of moduleMocker._spyState) (spy.restore ?? spy)();
    moduleMocker._spyState.clear();
    moduleMocker.clearAllMocks();
    for (const [mock, config] of before) configs.set(mock, config);
    before.clear();
    moduleMocker._mockConfigRegistry = configs;
  };
}

/** Jest 30.0 to 30.4 blank all later stack traces of an environment as a file ends. Returns the undo of that. */
export function keepStackTraces({ global }: any): () => void {
  const { prepareStackTrace } = global.Error;
  return () => void (global.Error.prepareStackTrace = prepareStackTrace);
}

/** The files on the stack, the innermost first. */
export function filesOnStack(limit: number): string[] {
  const { prepareStackTrace, stackTraceLimit } = Error;
  Object.assign(Error, { prepareStackTrace: (_: unknown, sites: unknown) => sites, stackTraceLimit: limit });
  const sites = new Error().stack as unknown as NodeJS.CallSite[];
  Object.assign(Error, { prepareStackTrace, stackTraceLimit });
  return sites.map((site) => pathOf(site.getFileName() ?? ''));
}

/** The module whose top level is running. */
export function loadingModule(): string | undefined {
  const isLoader = (file = ''): boolean =>
    /[\\/]jest-runtime[\\/]build[\\/]|^node:internal\/vm\/module/.test(file);
  return filesOnStack(100)
    .filter(Boolean)
    .find((file, at, files) => !isLoader(file) && isLoader(files[at + 1]));
}

const CHILD_MESSAGE_END = 2;

/** Calls back when Jest tells this worker that there are no more files. In band it never does. */
export function onJestWorkerEnd(callback: () => void): void {
  const channel: any = isMainThread ? (process.send ? process : null) : parentPort;
  if (!channel?.listenerCount('message')) return;
  channel.on('message', function listener(message: unknown) {
    if (!Array.isArray(message) || message[0] !== CHILD_MESSAGE_END) return;
    channel.off('message', listener);
    callback();
  });
}
