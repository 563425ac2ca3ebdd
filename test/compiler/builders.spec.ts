import { expect, it } from 'vitest';
import type { Files } from '../support/project.js';
import { compiledProject, OPTIONS, passed } from './compiled-project.js';

/** Tells the builders apart: by the type that a decorator gets for an imported enum, and by whether a field is defined. */
const PROBE = {
  'src/status.ts': `export enum Status { Paid = 'paid' }`,
  'src/probe.ts': `import { Status } from './status';
    let type = 'none';
    (Reflect as any).metadata = (_, value) => () => void (type = value.name ?? 'the enum');
    function column(..._) {}
    class Order { @column status: Status }
    export const probe = [type, 'status' in new Order()];`,
};

const cli = (compilerOptions: object) => ({ 'nest-cli.json': { compilerOptions } });
const script = (build: string) => ({ 'package.json': { scripts: { build: 'npm run make', make: build } } });
const options = (more: object) => ({ compilerOptions: { ...OPTIONS, module: 'commonjs', ...more } });
const NATIVE = {
  'node_modules/typescript/package.json': { version: '7.0.0' },
  'node_modules/@nestjs/cli/package.json': {},
};
const SWCRC = { '.swcrc': '{ "jsc": { "transform": { "decoratorMetadata": false } }, /* none */ }' };

it.each<[string, Files, [string, boolean]]>([
  ['tsc', {}, ['String', true]],
  ['swc', cli({ builder: 'swc' }), ['the enum', false]],
  ['swc with a .swcrc', { ...cli({ builder: { type: 'swc' } }), ...SWCRC }, ['none', false]],
  ['rspack, which reads no .swcrc', { ...cli({ builder: 'rspack' }), ...SWCRC }, ['the enum', true]],
  ['webpack, which has no types', cli({ webpack: true }), ['Object', true]],
  [
    'the builder of the build script',
    { ...cli({ webpack: true }), ...script('nest build -b rspack') },
    ['the enum', true],
  ],
  [
    'the tsconfig of the build script',
    { ...script('rimraf dist && nest build --path=prod.json'), 'prod.json': options({ target: 'es2021' }) },
    ['String', false],
  ],
  [
    'TypeScript 7',
    { ...NATIVE, ...SWCRC, 'tsconfig.json': options({ target: undefined }) },
    ['the enum', true],
  ],
  [
    'TypeScript 7, with settings from a chain of files and packages',
    {
      ...NATIVE,
      'tsconfig.json': '{ "extends": ["./base", "@org/config/nest"], // The last one wins.\n }',
      'base.json': options({}),
      'node_modules/@org/config/package.json': { exports: { './nest': './lib/nest.json' } },
      'node_modules/@org/config/lib/nest.json': {
        compilerOptions: { emitDecoratorMetadata: false, useDefineForClassFields: false },
      },
    },
    ['none', false],
  ],
])('compiles as the build does with %s', async (_, files, expected) => {
  const { run, writeTest } = compiledProject({ runner: 'node-test' }, { ...PROBE, ...files });
  writeTest(
    `import { probe } from '../src/probe'; it('runs', () => equal(probe, ${JSON.stringify(expected)}));`,
  );
  expect(await run()).toEqual(passed);
});

it('follows the aliases, the JSX, the imports and the decorators of the tsconfig with TypeScript 7', async () => {
  const { run, writeTest } = compiledProject(
    { runner: 'node-test', esm: true },
    {
      ...NATIVE,
      'tsconfig.json': { extends: './config/base.json' },
      'config/base.json': {
        compilerOptions: {
          jsx: 'react-jsx',
          jsxImportSource: '@/tags',
          verbatimModuleSyntax: true,
          paths: { '@/*': ['${configDir}/src/*'] },
        },
      },
      'src/tags/jsx-runtime.ts': 'export const jsx = (tag: string) => tag;',
      'src/unused.ts': 'export const unused = (globalThis.loaded = true);',
      'src/view.tsx': `import { unused } from '@/unused';
        let kind;
        class View { @((_, context) => void (kind = context.kind)) show() {} }
        export const view = [<p />, kind, globalThis.loaded];`,
    },
  );
  writeTest(`import { view } from '@/view'; it('runs', () => equal(view, ['p', 'method', true]));`);
  expect(await run()).toEqual(passed);
});

it('names a file of settings that is broken, and its line', async () => {
  const { run, writeTest } = compiledProject(
    { runner: 'node-test' },
    { 'tsconfig.json': { extends: './base.json' }, 'base.json': '{\n"compilerOptions" {} }' },
  );
  writeTest('');
  expect((await run()).output).toMatch(/cannot read .*base\.json: ColonExpected in line 2/);
});

it.each(['tsc', 'swc'])('lets a test spy on an export, and replace one, with %s', async (builder) => {
  const { run, writeTest } = compiledProject(
    { runner: 'jest', builder },
    {
      'src/prices.ts': `export function net() { return 1; }
        export const tax = () => 2;
        export const rate = 3;
        export const total = () => tax() + rate;
        export let count = 0;
        export function add() { count++; }
        export class Proxy {}
        export class Till { open() { return 'real'; } }
        export default function round() { return 4; }`,
      'src/single.ts': 'export async function only() { return 5; }',
      'src/index.ts': `export * from './prices';`,
      'src/user.ts': `import { net, Till } from './index';
        import round from './prices';
        import { only } from './single';
        export const use = () => [net(), round(), only(), new Till().open()];`,
    },
  );
  writeTest(`import * as prices from '../src/prices';
    import * as single from '../src/single';
    import { use } from '../src/user';
    afterEach(() => jest.restoreAllMocks());
    it('is seen by importers', () => {
      jest.spyOn(prices, 'net').mockReturnValue(10);
      jest.spyOn(prices, 'default').mockReturnValue(40);
      jest.spyOn(prices, 'Till').mockReturnValue({ open: () => 'fake' });
      jest.spyOn(single, 'only').mockReturnValue(50);
      equal(use(), [10, 40, 50, 'fake']);
    });
    it('is seen by the module, for a constant', () => {
      jest.spyOn(prices, 'tax').mockReturnValue(20);
      jest.replaceProperty(prices, 'rate', 30);
      equal(prices.total(), 50);
    });
    it('is restored, and a variable stays live', () => {
      prices.add();
      equal([use(), prices.total(), prices.count], [[1, 4, {}, 'real'], 5, 1]);
    });`);
  expect(await run()).toEqual(passed);
});
