import { delimiter } from 'node:path';
import { nestBuild } from 'nest-testbed/vite-plugin';
import { defineConfig } from 'vitest/config';
import { findMySql, hasRedis } from './test/support/machine.js';

// The tests load the built package as Node would from node_modules, not through Vite.
const server = { deps: { external: [/\/dist\/(esm|cjs)\//] } };
const mysql = findMySql();
const limits = { testTimeout: 240_000, hookTimeout: 120_000 };
const askedFor = process.argv.includes('sample-redis');

/** The set-up that `init` writes: the files of a worker share one app. */
const sample = (name: string, include: string[]) => ({
  plugins: [nestBuild()],
  test: {
    name,
    include,
    isolate: false,
    setupFiles: ['nest-testbed/fence', 'nest-testbed/vitest-setup'],
    server,
  },
});

export default defineConfig({
  test: {
    // Much of the time goes to waiting for servers and child processes.
    maxWorkers: 3,
    projects: [
      sample('sample', ['sample-app/test/**/*.e2e-spec.ts']),
      sample('sample-redis', hasRedis || askedFor ? ['sample-app/test/**/*.redis-spec.ts'] : []),
      {
        test: {
          name: 'library',
          include: ['test/**/*.spec.ts'],
          exclude: ['**/fixtures/**'],
          globalSetup: 'test/support/global-setup.ts',
          server,
          ...limits,
        },
      },
      {
        test: {
          name: 'mysql',
          include: mysql
            ? ['test/database/{contract,drivers,mysql}.spec.ts', 'test/plugins/clock.spec.ts']
            : [],
          env: { ON_MYSQL: '1', PATH: `${mysql}${delimiter}${process.env.PATH}` },
          server,
          ...limits,
        },
      },
    ],
  },
});
