import { expect, it } from 'vitest';
import { node } from './support/child.js';

it('has the types that types.check.ts states', async () => {
  const { done } = node(['node_modules/typescript/bin/tsc', '-p', 'test/tsconfig.types.json']);
  expect(await done).toEqual({ code: 0, output: '' });
});

it('builds the shop with nest build', async () => {
  expect((await node(['node_modules/@nestjs/cli/bin/nest.js', 'build']).done).code).toBe(0);
  expect((await node(['--check', 'sample-app/dist/main.js']).done).code).toBe(0);
});
