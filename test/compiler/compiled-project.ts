import { mkdirSync, symlinkSync } from 'node:fs';
import { dirname, join, resolve } from 'node:path';
import { expect } from 'vitest';
import { node } from '../support/child.js';
import { projectOf, type Files } from '../support/project.js';

export interface Setup {
  runner: 'jest' | 'vitest' | 'node-test';
  builder?: string;
  esm?: boolean;
  /** With the library's Jest runner. */
  shared?: boolean;
}

/** With few types to read, a program takes a fraction of a second. */
export const OPTIONS = {
  target: 'es2022',
  lib: ['es5'],
  types: [],
  experimentalDecorators: true,
  emitDecoratorMetadata: true,
  removeComments: true,
};

export const passed = { code: 0, output: expect.stringMatching(/Tests:? +\d+ passed|pass [1-9]/) };

/** A project with no app, and with the settings that `init` writes for the compiler. Its tests are test/*.spec.ts. */
export function compiledProject({ runner, builder, esm, shared }: Setup, files: Files, name = '.project- ') {
  const project = projectOf(
    {
      'package.json': { name: 'app', type: esm ? 'module' : 'commonjs' },
      'nest-cli.json': { compilerOptions: { builder } },
      'tsconfig.json': { compilerOptions: { ...OPTIONS, module: 'nodenext' }, include: ['src'] },
      'jest.config.json': {
        runner: shared ? 'nest-testbed/jest-runner' : undefined,
        resolver: 'nest-testbed/jest-resolver',
        transform: { '\\.[cm]?[jt]sx?$': 'nest-testbed/jest-transform' },
        transformIgnorePatterns: [],
        extensionsToTreatAsEsm: esm ? ['.ts', '.tsx'] : undefined,
        testMatch: ['<rootDir>/test/*.spec.ts'],
        cacheDirectory: '<rootDir>/node_modules/.jest',
      },
      'vitest.config.mjs': `import { nestBuild } from 'nest-testbed/vite-plugin';
        export default { plugins: [nestBuild()], test: { globals: true, include: ['test/*.spec.ts'] } };`,
      ...files,
    },
    resolve('test'),
    name,
  );
  project.installLibrary();
  const command = (args: string[]) =>
    ({
      jest: [
        ...(esm ? ['--experimental-vm-modules'] : []),
        resolve('node_modules/jest/bin/jest.js'),
        '-i',
        ...args,
      ],
      vitest: [resolve('node_modules/vitest/vitest.mjs'), ...args],
      'node-test': ['--import', 'nest-testbed/register', ...args, '--test', 'test/a.spec.ts'],
    })[runner];
  const cache = { TESTBED_CACHE_DIR: join(project.cwd, 'node_modules/.testbed') };
  const startWith = (env: object, args: string[]) =>
    node(command(args), { cwd: project.cwd, env: { ...cache, ...env } });
  const runWith = (env: object, ...args: string[]) =>
    startWith(env, runner === 'vitest' ? ['run', ...args] : args).done;
  return {
    ...project,
    runWith,
    start: (...args: string[]) => startWith({}, args),
    run: (...args: string[]) => runWith({}, ...args),
    /** Writes test/a.spec.ts, which has `it` and `equal`. */
    writeTest(text: string) {
      const head = runner === 'node-test' ? `import { it } from 'node:test';` : '';
      const equal = `function equal(a, b) { strictEqual(JSON.stringify(a), JSON.stringify(b)); }`;
      project.write({
        'test/a.spec.ts': `${head} import { strictEqual } from 'node:assert'; ${text}\n${equal}`,
      });
    },
    /** Links a folder as a package, as a workspace does. */
    link(folder: string, name: string) {
      const path = join(project.cwd, 'node_modules', name);
      mkdirSync(dirname(path), { recursive: true });
      symlinkSync(resolve(project.cwd, folder), path);
    },
  };
}
