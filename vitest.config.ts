import { delimiter } from 'node:path';
import { defineConfig } from 'vitest/config';
import { findMySql, hasRedis } from './test/support/machine.js';

// The tests load the built package as Node would from node_modules, not through Vite.
const server = { deps: { external: [/\/dist\/(esm|cjs)\//] } };
const mysql = findMySql();
const limits = { testTimeout: 120_000, hookTimeout: 120_000 };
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
          ...limits,
        },
      },
      {
        test: {
          name: 'mysql',
          include: mysql ? ['test/database/{contract,mysql}.spec.ts', 'test/plugins/clock.spec.ts'] : [],
          env: { ON_MYSQL: '1', PATH: `${mysql}${delimiter}${process.env.PATH}` },
          server,
          ...limits,
        },
      },
    ],
  },
});
