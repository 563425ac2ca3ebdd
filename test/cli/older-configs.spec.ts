import { readdirSync } from 'node:fs';
import { join, relative, resolve } from 'node:path';
import ts from 'typescript';
import { expect, it } from 'vitest';
import { node } from '../support/child.js';
import { projectOf, type Files } from '../support/project.js';

const project = (manifest: object, files: Files = {}) =>
  projectOf(
    {
      'package.json': { dependencies: { '@nestjs/core': '11' }, scripts: { test: 'run' }, ...manifest },
      'nest-cli.json': {},
      'src/main.ts': '',
      ...files,
    },
    import.meta.dirname,
  );

const JEST = [resolve('node_modules/jest/bin/jest.js'), '--listTests', '--watchman=false'];
const VITEST = [resolve('node_modules/vitest/vitest.mjs'), 'list', '--filesOnly'];

it.each([
  ['package.json', { jest: { testRegex: '.spec.ts$' } }, {}, JEST],
  ['jest.config.js', {}, { 'jest.config.js': `module.exports = { testRegex: '.(spec|test).ts$' };` }, JEST],
  [
    'test/jest-e2e.json',
    {},
    { 'test/jest-e2e.json': { testMatch: ['<rootDir>/**/*.[jt]s?(x)'] } },
    [...JEST, '--config', 'test/jest-e2e.json'],
  ],
  [
    'vitest.config.mjs',
    {},
    { 'vitest.config.mjs': `export default { test: { include: ['{src,test}/**/*.{spec.ts,ts}'] } };` },
    VITEST,
  ],
])('adds nothing to the tests that %s finds', async (_, manifest, files, list) => {
  const { cwd, cli } = project(manifest, { 'test/old.spec.ts': '', ...files });

  expect((await cli('init')).output).toContain('app.testbed.ts');

  const { output } = await node(list, { cwd }).done;
  expect(output.match(/test\w*\/[\w.-]+\.ts$/gm)).toEqual(['test/old.spec.ts']);
});

it.each([
  ['test/app-test.ts', 'jest', { 'jest.config.json': { rootDir: 'src', testRegex: '\\.ts$' } }],
  ['test/app-test.ts', 'vitest', { 'vite.config.ts': `({ test: { coverage: { include: ['**/*.ts'] } } })` }],
  ['test/app-test.ts', `mocha -r ts-node/register 'test/**/*.spec.ts'`, {}],
  ['testbed/app-test.ts', `mocha -r ts-node/register "test/**/*.ts"`, {}],
  ['testbed/app-test.ts', 'mocha', { '.mocharc.yml': 'extension:\n  - ts\n' }],
  ['testbed/app-test.ts', 'tsx --test test/*.ts', {}],
  ['testbed/app-base.ts', 'node --import ./register.js --test', {}],
])('writes %s beside `%s`', async (file, test, files) => {
  const { cli, read } = project({ scripts: { test } }, files);
  await cli('init');

  const [folder, name] = file.split(/[/.]/);
  expect(read(file)).toContain("import('../src/main.js')");
  expect(read(`${folder}/app.testbed.ts`)).toContain(`from './${name}'`);
});

it('says so where a command takes every file for a test', async () => {
  const { output } = await project({ jest: { testMatch: ['**/*.ts'] } }).cli('init');

  expect(output).toContain('ignore test/app-test.ts and test/app.testbed.ts');
});

it.each([
  ['nest build', 'tsconfig.build.json', `{\n  // "exclude": [],\n  "exclude": [\n    "**/*spec.ts"\n  ]\n}`],
  ['nest build', 'tsconfig.build.json', '\uFEFF{ "extends": "./config/base" }'],
  ['nest build', 'tsconfig.build.json', '{ "extends": "shared/nest" }'],
  ['nest build', 'tsconfig.json', '// Ours.\n{ "compilerOptions": { "outDir": "old" } }'],
  ['rimraf dist && tsc -p config/ship.json', 'config/ship.json', '{ "include": ["../**/*"], "exclude": [] }'],
])('leaves `%s` with %s the files that it had', async (build, tsconfig, text) => {
  const { cwd, cli, write, read } = project(
    { scripts: { build, test: 'vitest' } },
    {
      [tsconfig]: text,
      'config/base.json': { exclude: ['../old'] },
      'old/main.d.ts': '',
      'node_modules/shared/nest.json': { exclude: ['${configDir}/old'] },
    },
  );
  function compiled() {
    const host = { ...ts.sys, onUnRecoverableConfigFileDiagnostic() {} };
    const { fileNames, errors } = ts.getParsedCommandLineOfConfigFile(join(cwd, tsconfig), {}, host)!;
    return { errors, files: fileNames.map((file) => relative(cwd, file)) };
  }
  const before = compiled();

  await cli('init', '--dry-run');
  expect(read(tsconfig)).toBe(text);
  expect((await cli('init')).output).toContain(`to "exclude" in ${tsconfig}`);
  write({ 'test/orders/refund.testbed.ts': '' });

  expect(readdirSync(join(cwd, 'test'))).toHaveLength(4);
  expect(compiled()).toEqual(before);
  expect((await cli('init')).output).not.toContain('exclude');
});

it.each([{ exclude: ['test'] }, { include: ['src/**/*'] }, { files: ['src/main.ts'] }])(
  'does not edit a tsconfig with %j',
  async (tsconfig) => {
    const { cli, read } = project({}, { 'tsconfig.build.json': tsconfig, 'tsconfig.json': {} });
    await cli('init');

    expect([read('tsconfig.build.json'), read('tsconfig.json')]).toEqual([JSON.stringify(tsconfig), '{}']);
  },
);
