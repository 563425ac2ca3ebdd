import { spawnSync } from 'node:child_process';
import { expect, it } from 'vitest';

const node = (...args: string[]) => {
  const { status, stdout, stderr } = spawnSync(process.execPath, args, { encoding: 'utf8' });
  return { status, output: stdout + stderr };
};

it('has the types that types.check.ts states', () => {
  expect(node('node_modules/typescript/bin/tsc', '-p', 'test/tsconfig.types.json')).toEqual({
    status: 0,
    output: '',
  });
});

it('builds the shop with nest build', () => {
  expect(node('node_modules/@nestjs/cli/bin/nest.js', 'build').status).toBe(0);
  expect(node('--check', 'sample-app/dist/main.js').status).toBe(0);
});
