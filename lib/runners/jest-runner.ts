import { readFileSync } from 'node:fs';
import { warn } from '../core/errors.js';
import { jestRequire, untestedJest, type JestConfig } from '../internals/jest-runtime.js';
import { warmEmbedded } from '../servers/embedded.js';
import { changesImports } from './sharing/own-modules.js';
import { usesOnlyOurTransform } from './sharing/plain-packages.js';
import { MODULE_CALLS, Sandbox } from './sharing/sandbox.js';

interface TestFile {
  path: string;
  context: { config: JestConfig };
}

interface GlobalConfig {
  watch: boolean;
  watchAll: boolean;
  collectCoverage: boolean;
  coverageProvider: string;
  workerGracefulExitTimeout?: number;
}

type Runner = new (
  config: GlobalConfig,
  context: unknown,
) => { runTests(files: TestFile[], ...rest: unknown[]): Promise<void> };

/** A worker stops its apps when Jest tells it to end. */
const WORKER_STOP_MS = 3000;
const NEEDS_OWN_MODULES = new RegExp(
  `@jest-environment|\\bconfigureEnvironment\\b|\\bjest\\s*\\.\\s*(${MODULE_CALLS.join('|')})\\b|\\.add(SnapshotSerializer|EqualityTesters)\\(`,
);

const load = jestRequire();
const part = (name: string): string => require.resolve(`./sharing/jest-${name}.js`);
const warned = new Set<string>();
/** How many runs this process has made in band. Workers end with their run. */
let runs = 0;

/** Why the files of a project cannot share their modules. */
function obstacle(
  config: JestConfig,
  { collectCoverage, coverageProvider }: GlobalConfig,
): string | undefined {
  const version = untestedJest(load);
  if (version) return `Jest ${version} is not a version that the runner is tested with`;
  const setting = (['automock', 'resetModules', 'detectLeaks', 'runtime'] as const).find(
    (name) => config[name],
  );
  if (setting) return `"${setting}" is set`;
  if (!/[\\/]jest-environment-node[\\/]/.test(config.testEnvironment))
    return '"testEnvironment" is not "node"';
  if (!/[\\/]jest-circus[\\/]/.test(config.testRunner)) return '"testRunner" is not jest-circus';
  return collectCoverage && coverageProvider === 'v8' ? '"coverageProvider" is "v8"' : undefined;
}

/** Jest keeps a transformed file in memory while its time and the config stay the same, whatever becomes of its types. */
function inRun(file: TestFile, run: number): TestFile {
  const { config } = file.context;
  return run > 0 && usesOnlyOurTransform(config)
    ? { ...file, context: { ...file.context, config: { ...config, run } } }
    : file;
}

function adapt(file: TestFile, globalConfig: GlobalConfig): TestFile {
  const { config } = file.context;
  const reason = obstacle(config, globalConfig);
  if (reason) {
    if (!warned.has(reason))
      warn(`each test file gets modules of its own, as without the runner: ${reason}.`);
    warned.add(reason);
    return file;
  }
  const testbed = {
    environment: config.testEnvironment,
    framework: config.testRunner,
    runtime: load.resolve('jest-runtime'),
  };
  const source = readFileSync(file.path, 'utf8');
  const sharing =
    NEEDS_OWN_MODULES.test(source) || changesImports(source)
      ? {}
      : { testEnvironment: part('environment'), runtime: part('runtime') };
  return {
    ...file,
    context: { ...file.context, config: { ...config, ...sharing, testRunner: part('framework'), testbed } },
  };
}

/** Jest's own runner, except that the test files of a worker share their modules. */
export default class SharingRunner extends (load('jest-runner').default as Runner) {
  readonly #config: GlobalConfig;

  constructor(config: GlobalConfig, context: unknown) {
    super(
      {
        ...config,
        workerGracefulExitTimeout: Math.max(config.workerGracefulExitTimeout ?? 0, WORKER_STOP_MS),
      },
      context,
    );
    this.#config = config;
  }

  override async runTests(files: TestFile[], watcher: unknown, options: { serial: boolean }): Promise<void> {
    const run = options.serial ? runs++ : 0;
    const warming = warmEmbedded();
    // In band, a test file's network() would take our connection to the server for one of the app.
    if (options.serial) await warming;
    try {
      await super.runTests(
        files.map((file) => adapt(inRun(file, run), this.#config)),
        watcher,
        options,
      );
    } finally {
      // A project's first run has had nothing to warm.
      if (this.#config.watch || this.#config.watchAll) await warmEmbedded();
      // In band. The next run of watch mode then loads the edited files.
      await Sandbox.closeAll();
    }
  }
}
