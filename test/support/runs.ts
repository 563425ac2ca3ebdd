import { join, resolve } from 'node:path';
import { node } from './child.js';
import { projectOf, type Files } from './project.js';

export const RUNNERS = ['jest', 'vitest', 'node-test'] as const;
export type Runner = (typeof RUNNERS)[number];

const HEADS = {
  jest: '',
  vitest: '',
  'node-test': `import { after as afterAll, before as beforeAll, describe, it } from 'node:test';`,
};

/**
 * Runs test files, in the order of their names, in a project whose folder has brackets in its name.
 * A file that ends with .test.js has `useTestbed`, `describe`, `it` and the hooks.
 */
export function runFiles(runner: Runner, files: Files, { fence = false, shared = false, env = {} } = {}) {
  const withHeads = Object.entries(files).map(([name, text]) => {
    const adapter = String(text).includes('useTestbed')
      ? `import { useTestbed } from 'nest-testbed/${runner}';`
      : '';
    return [name, name.endsWith('.test.js') ? HEADS[runner] + adapter + text : text];
  });
  const fences = fence ? ['nest-testbed/fence'] : [];
  const project = projectOf(
    {
      'package.json': { type: 'module' },
      'jest.config.json': {
        transform: {},
        setupFiles: fences,
        runner: shared ? 'nest-testbed/jest-runner' : undefined,
        testSequencer: resolve('test/runners/fixtures/sharing/by-name.cjs'),
      },
      'vitest.config.js': `import { BaseSequencer } from 'vitest/node';
        class ByName extends BaseSequencer { sort = (files) => files.toSorted((a, b) => a.moduleId.localeCompare(b.moduleId)); }
        export default { test: { globals: true, isolate: ${!shared}, maxWorkers: 1, sequence: { sequencer: ByName },
          setupFiles: ${JSON.stringify([...fences, ...(shared ? ['nest-testbed/vitest-setup'] : [])])} } };`,
      ...Object.fromEntries(withHeads),
    },
    resolve('test'),
    '.mon projét (1) ',
  );
  project.installLibrary();
  const command = {
    jest: ['--experimental-vm-modules', resolve('node_modules/jest/bin/jest.js'), '-i', '--verbose'],
    vitest: [resolve('node_modules/vitest/vitest.mjs'), 'run', '--reporter=verbose'],
    'node-test': [...fences.flatMap((name) => ['--import', name]), '--test', '--test-reporter=spec'].concat(
      Object.keys(files).filter((name) => name.endsWith('.test.js')),
    ),
  }[runner];
  const cache = join(resolve('node_modules/.cache/nest-testbed'));
  return node(command, { cwd: project.cwd, env: { TESTBED_CACHE_DIR: cache, ...env } }).done;
}

/** The names of the tests that have failed, and of those that have passed. */
export function outcomes(output: string) {
  const named = (marks: string) => [
    ...new Set(
      Array.from(output.matchAll(new RegExp(`^\\s*[${marks}] (?:.* > )?(#\\w+)`, 'gm')), ([, name]) => name),
    ),
  ];
  return { failed: named('✕×✖'), passed: named('✓✔') };
}
