// Times whole runs of Vitest and Jest, from the command to its exit.
import { execFile } from 'node:child_process';
import { chmodSync, mkdirSync, mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { join, resolve } from 'node:path';
import { promisify } from 'node:util';

const WORKER = '(process.env.VITEST_POOL_ID ?? process.env.JEST_WORKER_ID)';

/** Each set-up is a module that all files import, and the text of one file. */
const byHand = (options, { oneApp = false } = {}) => ({
  base: `import { bootByHand } from '../../hand-written.mjs';
    const options = ${JSON.stringify(options)};
    let booted;
    export const boot = () => (booted ??= bootByHand({ ...options, database: options.database + ${WORKER} }));`,
  file: () => `import { boot } from './base.mjs';
    let t;
    beforeAll(async () => void (t = await boot()), 60_000);
    afterEach(() => t.database.query('TRUNCATE table_0 CASCADE'));
    ${oneApp ? '' : 'afterAll(() => t.close());'}`,
});

const withTestbed = (settings) => ({
  base: `import { testbedClass } from '../../with-testbed.mjs';
    export const AppTest = testbedClass(${JSON.stringify({ strategy: 'reset', shared: true, ...settings })});`,
  file: (runner) => `import { useTestbed } from 'nest-testbed/${runner}';
    import { AppTest } from './base.mjs';
    const t = useTestbed(AppTest);`,
});

const CONFIGS = {
  vitest: (fast) => [
    'vitest.config.mjs',
    `export default { test: { globals: true, isolate: ${!fast},
      setupFiles: ${JSON.stringify(fast === 'ours' ? [resolve('dist/esm/runners/vitest-setup.js')] : [])},
      server: { deps: { external: [/dist.esm.(?!runners.vitest-setup)/] } } } };`,
  ],
  jest: (fast) => [
    'jest.config.json',
    JSON.stringify({
      transform: {},
      testRegex: 'test.mjs',
      runner: fast && resolve('dist/cjs/runners/jest-runner.js'),
    }),
  ],
};

const COMMANDS = {
  vitest: (root) => [resolve('node_modules/vitest/vitest.mjs'), 'run', '--root', root],
  jest: (root) => [
    '--experimental-vm-modules',
    resolve('node_modules/jest/bin/jest.js'),
    '-c',
    join(root, 'jest.config.json'),
  ],
};

/** `options` reach the databases of the hand-written files: their name with 1 or 2 behind it. */
export function wholeRuns(options) {
  const parent = mkdtempSync(join(import.meta.dirname, '.runs-'));
  // Under root, a private folder would send the server's cache to the temporary folder.
  chmodSync(parent, 0o755);
  // A cache of their own, so that each run starts and stops its embedded server.
  const env = { ...process.env, TESTBED_CACHE_DIR: join(parent, 'cache') };
  const rebuilding = { ...options, dropSchema: true, synchronize: true };
  let made = 0;

  function project(runner, { base, file }, { files = 20, tests = 10, fast } = {}) {
    const root = join(parent, String(++made));
    const [name, config] = CONFIGS[runner](fast);
    const source = `import { oneTest } from '../../workload.mjs';
      ${file(runner)}
      for (let n = 0; n < ${tests}; n++) it('test', () => oneTest(t.client));`;
    mkdirSync(root);
    writeFileSync(join(root, name), config);
    writeFileSync(join(root, 'base.mjs'), base);
    for (let n = 0; n < files; n++) writeFileSync(join(root, `${n}.test.mjs`), source);
    return (flags, ...args) =>
      promisify(execFile)(process.execPath, [...flags, ...COMMANDS[runner](root), ...args], { env });
  }

  function timed(...settings) {
    const run = project(...settings);
    return async () => {
      const startedAt = performance.now();
      await run([], '--maxWorkers=2');
      return performance.now() - startedAt;
    };
  }

  const one = { files: 1, tests: 1 };
  return {
    oneFile: {
      'hand-written': timed('vitest', byHand(rebuilding), one),
      'nest-testbed, entities': timed('vitest', withTestbed(), { ...one, fast: 'ours' }),
      'nest-testbed, 50 migrations': timed('vitest', withTestbed({ migrations: 50 }), {
        ...one,
        fast: 'ours',
      }),
    },
    vitest: {
      'nest-testbed': timed('vitest', withTestbed(), { fast: 'ours' }),
      'hand-written': timed('vitest', byHand(rebuilding)),
      'hand-written, isolate: false and one app': timed('vitest', byHand(rebuilding, { oneApp: true }), {
        fast: true,
      }),
    },
    jest: {
      'nest-testbed': timed('jest', withTestbed(), { fast: true }),
      'hand-written': timed('jest', byHand(rebuilding)),
      'nest-testbed without its runner': timed('jest', withTestbed()),
    },
    /** The heap after each of 200 files in one Jest worker, in MB. */
    async heaps() {
      const run = project('jest', withTestbed(), { files: 200, tests: 1, fast: true });
      const { stderr } = await run(['--expose-gc'], '--runInBand', '--logHeapUsage');
      return Array.from(stderr.matchAll(/(\d+) MB heap size/g), ([, size]) => Number(size));
    },
    remove: () => rmSync(parent, { recursive: true }),
  };
}
