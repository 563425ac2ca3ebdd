import { posix } from 'node:path';
import { findUp } from '../project/installed.js';
import { pathFrom, quoted } from './files.js';
import type { Project } from './project.js';

/** How the tests are run. They get a config of their own, as the project's may be stale, or be for unit tests. */
export interface RunnerSetup {
  config?: { name: string; content: string };
  /** The program that runs the tests, and its arguments. */
  command: string[];
}

/** The project's other suites may expect a real database, and drop it. */
const testFiles = (project: Project): string[] =>
  ['*.testbed.ts', `*testbed*.${project.testSuffix}.ts`].map((name) => `${project.layout.folder}/**/${name}`);

function forJest(project: Project): RunnerSetup {
  const { root, esm } = project;
  const tests = project.layout.folder;
  const name = `${tests}/jest-testbed.json`;
  const config = {
    rootDir: posix.relative(tests, '.'),
    runner: 'nest-testbed/jest-runner',
    resolver: 'nest-testbed/jest-resolver',
    transform: { '\\.[cm]?[jt]sx?$': 'nest-testbed/jest-transform' },
    transformIgnorePatterns: [],
    extensionsToTreatAsEsm: esm ? ['.ts', '.tsx'] : undefined,
    setupFiles: ['nest-testbed/fence'],
    testEnvironment: 'node',
    testMatch: testFiles(project).map((pattern) => `<rootDir>/${pattern}`),
  };
  const jest = 'node_modules/jest/bin/jest.js';
  const installed = findUp([jest], root);
  const program = esm
    ? ['node', '--experimental-vm-modules', installed ? pathFrom(root, installed) : jest]
    : ['jest'];
  return {
    config: { name, content: `${JSON.stringify(config, null, 2)}\n` },
    command: [...program, '--config', name],
  };
}

function forVitest(project: Project): RunnerSetup {
  const tests = project.layout.folder;
  const name = `${tests}/vitest-testbed.config.mts`;
  const content = `import { fileURLToPath } from 'node:url';
import { nestBuild } from 'nest-testbed/vite-plugin';
import { defineConfig } from 'vitest/config';

export default defineConfig({
  root: fileURLToPath(new URL(${quoted(`${posix.relative(tests, '.')}/`)}, import.meta.url)),
  plugins: [nestBuild()],
  test: {
    include: [${testFiles(project).map(quoted).join(', ')}],
    globals: true,
    isolate: false,
    setupFiles: ['nest-testbed/fence', 'nest-testbed/vitest-setup'],
  },
});
`;
  return { config: { name, content }, command: ['vitest', 'run', '--config', name] };
}

const forNode = (project: Project): RunnerSetup => ({
  // Few apps close all that they open, and Node would wait for that.
  command: [
    'node',
    ...['fence', 'register'].flatMap((name) => ['--import', `nest-testbed/${name}`]),
    '--test',
    '--test-force-exit',
    project.layout.firstTest,
  ],
});

export const runnerSetup = (project: Project): RunnerSetup =>
  ({ jest: forJest, vitest: forVitest, 'node-test': forNode })[project.runner](project);
