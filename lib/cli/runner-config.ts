import { existsSync, readdirSync } from 'node:fs';
import { join, posix } from 'node:path';
import { pathFrom, type Project } from './project.js';
import { quoted } from './templates.js';

/** A config of the tests' own, as the project's may be stale, or may be for unit tests. */
export interface RunnerConfig {
  name: string;
  content: string;
  /** The program that runs the tests, and its arguments. */
  command: string[];
  /** The packages that it takes. */
  needs: string[];
}

const escaped = (text: string): string => text.replace(/[.+?^${}()|[\]\\]/g, '\\$&');

/** For each alias: a pattern, and the paths from the project's folder that it stands for. */
function mappings({ root, aliases }: Project): Array<[string, string[]]> {
  return Object.entries(aliases.paths)
    .filter(([name]) => name !== '*')
    .toSorted(([a], [b]) => b.length - a.length)
    .map(([name, targets]) => [
      `^${escaped(name).replace('*', '(.*)')}$`,
      targets.map((target) => pathFrom(root, target).replace('*', () => '$1')),
    ]);
}

function jestConfig(project: Project, tests: string): RunnerConfig {
  const { root, esm, aliases, has } = project;
  const name = `${tests}/jest-testbed.json`;
  const swc = !has('ts-jest') && has('@swc/jest');
  const jsc = {
    parser: { syntax: 'typescript', decorators: true },
    transform: { legacyDecorator: true, decoratorMetadata: true },
  };
  const config = {
    rootDir: posix.relative(tests, '.'),
    runner: 'nest-testbed/jest-runner',
    testEnvironment: 'node',
    testMatch: [`<rootDir>/${tests}/**/*.${project.testSuffix}.ts`],
    transform: {
      '^.+\\.ts$': swc
        ? ['@swc/jest', { jsc }]
        : ['ts-jest', { tsconfig: `<rootDir>/${project.tsconfig}`, useESM: esm || undefined }],
    },
    extensionsToTreatAsEsm: esm ? ['.ts'] : undefined,
    modulePaths: aliases.baseUrl && [posix.join('<rootDir>', pathFrom(root, aliases.baseUrl))],
    moduleNameMapper: Object.fromEntries([
      ...mappings(project).map(([pattern, targets]) => [
        pattern.replace('(.*)$', () => '(.*?)(?:\\.js)?$'),
        targets.map((target) => `<rootDir>/${target}`),
      ]),
      ['^(\\.{1,2}/.*)\\.js$', ['$1.js', '$1']],
    ]),
  };
  const program = project.needsVmModules
    ? ['node', '--experimental-vm-modules', 'node_modules/jest/bin/jest.js']
    : ['jest'];
  return {
    name,
    content: `${JSON.stringify(config, null, 2)}\n`,
    command: [...program, '--config', name],
    needs: ['jest', '@types/jest', swc ? '@swc/jest' : 'ts-jest'],
  };
}

function vitestConfig(project: Project, tests: string): RunnerConfig {
  const { root, aliases, has } = project;
  const name = `${tests}/vitest-testbed.config.mts`;
  const { baseUrl } = aliases;
  const underBase = (baseUrl && existsSync(baseUrl) ? readdirSync(baseUrl, { withFileTypes: true }) : [])
    .filter((entry) => entry.isDirectory() && !/^(\.|node_modules$)/.test(entry.name) && !has(entry.name))
    .map(({ name: folder }): [string, string[]] => [
      `^${escaped(folder)}/(.*)$`,
      [pathFrom(root, join(baseUrl!, folder, '$1'))],
    ]);
  const alias = [...mappings(project), ...underBase].map(
    ([pattern, [target]]) =>
      `      { find: ${new RegExp(pattern)}, replacement: root + ${quoted(target ?? '')} },`,
  );
  const swc = has('unplugin-swc');
  const content = [
    `import { fileURLToPath } from 'node:url';`,
    ...(swc ? [`import swc from 'unplugin-swc';`] : []),
    `import { defineConfig } from 'vitest/config';`,
    '',
    `const root = fileURLToPath(new URL(${quoted(`${posix.relative(tests, '.')}/`)}, import.meta.url));`,
    '',
    'export default defineConfig({',
    '  root,',
    ...(swc ? ['  plugins: [swc.vite()],'] : []),
    ...(alias.length > 0 ? ['  resolve: {', '    alias: [', ...alias, '    ],', '  },'] : []),
    '  test: {',
    `    include: [${quoted(`${tests}/**/*.${project.testSuffix}.ts`)}],`,
    '    globals: true,',
    '    isolate: false,',
    `    setupFiles: ['nest-testbed/vitest-setup'],`,
    '  },',
    '});',
    '',
  ].join('\n');
  return { name, content, command: ['vitest', 'run', '--config', name], needs: ['vitest'] };
}

/** `tests` is the folder of the tests. Node's own runner has no config. */
export function runnerConfig(project: Project, tests: string): RunnerConfig | undefined {
  return { jest: jestConfig, vitest: vitestConfig, 'node-test': () => undefined }[project.runner](
    project,
    tests,
  );
}
