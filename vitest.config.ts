import { defineConfig } from 'vitest/config';
import { hasRedis } from './test/support/machine.js';

// The tests load the built package as Node would from node_modules, not through Vite.
const server = { deps: { external: [/\/dist\/(esm|cjs)\//] } };
const askedFor = process.argv.includes('sample-redis');

export default defineConfig({
  test: {
    // Much of the time goes to waiting for servers and child processes.
    maxWorkers: 3,
    projects: [
      { test: { name: 'sample', include: ['sample-app/test/**/*.e2e-spec.ts'], server } },
      {
        test: {
          name: 'sample-redis',
          include: hasRedis || askedFor ? ['sample-app/test/**/*.redis-spec.ts'] : [],
          server,
        },
      },
      {
        test: {
          name: 'library',
          include: ['test/**/*.spec.ts'],
          exclude: ['**/fixtures/**'],
          globalSetup: 'test/support/global-setup.ts',
          server,
          testTimeout: 120_000,
          hookTimeout: 120_000,
        },
      },
    ],
  },
});
