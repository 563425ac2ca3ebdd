import { expect, it } from 'vitest';
import type { Files } from '../support/project.js';
import { compiledProject, OPTIONS, passed, type Setup } from './compiled-project.js';

const SOURCE = `export const from: string = 'source';`;
const OLD = `exports.from = 'old build';`;
const tsconfig = (compilerOptions: object, rest: object = {}) => ({
  compilerOptions: { ...OPTIONS, module: 'commonjs', ...compilerOptions },
  ...rest,
});

/** By the name in the import. The first part of it is the package, and its folder. */
const SIBLINGS: Record<string, Files> = {
  dual: {
    'package.json': {
      type: 'module',
      exports: { import: './dist/esm/index.js', require: './dist/cjs/index.js' },
    },
    'tsconfig.json': { compilerOptions: { lib: ['es5'], types: [] }, include: ['./src', './types'] },
    'tsconfig.cjs.json': {
      extends: './tsconfig',
      compilerOptions: { outDir: 'dist/cjs', jsx: 'react', jsxFactory: 'h' },
    },
    'tsconfig.esm.json': { extends: './tsconfig.cjs', compilerOptions: { outDir: 'dist/esm' } },
    'src/index.ts': `export * from './view.js';`,
    'src/view.tsx': `const h = (tag: string) => tag;\nexport const from = <source />;`,
  },
  stale: {
    'package.json': { main: 'compiled/index.js' },
    'tsconfig.json': tsconfig({ rootDir: 'code', outDir: 'compiled' }),
    'code/index.ts': `export * from './inner';`,
    'code/inner.ts': `export const from: string = __dirname.endsWith('code') ? 'source' : __dirname;`,
    'compiled/index.js': OLD,
  },
  'wild/teas/green': {
    'package.json': {
      exports: { './teas/*': { types: './out/types/*.d.ts', node: { default: './out/node/teas/*.js' } } },
    },
    'tsconfig.json': { files: [], references: [{ path: './config/node.json' }] },
    'config/node.json': tsconfig({ outDir: '../out/node' }, { include: ['../modules/**/*.ts'] }),
    'modules/teas/green.ts': SOURCE,
  },
  'deep/dist/src/a.js': {
    'package.json': {},
    'tsconfig.build.json': tsconfig({ outDir: 'dist' }),
    'src/a.ts': SOURCE,
    'dist/src/a.js': OLD,
  },
  bundled: { 'package.json': { main: './dist/index.cjs' }, 'src/index.ts': SOURCE, 'dist/index.cjs': OLD },
  named: { 'package.json': { exports: './dist/named.umd.js' }, 'src/index.ts': SOURCE },
  conditional: {
    'package.json': { exports: { '@org/source': './entry.ts', default: './bundle.js' } },
    'entry.ts': SOURCE,
  },
  handwritten: {
    'package.json': { main: 'lib/index.js' },
    'lib/index.js': `exports.from = 'source';`,
    'src/index.js': OLD,
  },
};

it.each<Setup>([
  { runner: 'jest' },
  { runner: 'jest', builder: 'swc', esm: true },
  { runner: 'vitest' },
  { runner: 'node-test', esm: true },
])('runs the sources, and never an old or a missing build: %o', async (setup) => {
  const packageOf = (name: string) => name.split('/')[0]!;
  const siblings = Object.entries(SIBLINGS).flatMap(([name, files]) =>
    Object.entries(files).map(([path, content]) => [`packages/${packageOf(name)}/${path}`, content]),
  );
  const names = ['#own', '#picked', 'app/self', '@built', ...Object.keys(SIBLINGS)];
  const { run, link, writeTest } = compiledProject(setup, {
    ...Object.fromEntries(siblings),
    'package.json': {
      name: 'app',
      type: setup.esm ? 'module' : 'commonjs',
      imports: { '#*': './dist/*.js', '#picked': { browser: './dist/none.js', node: './dist/own.js' } },
      exports: { './self': './dist/own.js' },
    },
    'tsconfig.json': tsconfig(
      {
        module: 'nodenext',
        outDir: 'dist',
        customConditions: ['@org/source'],
        paths: { '@built': ['./packages/stale/compiled'] },
      },
      { include: ['src'] },
    ),
    'src/own.ts': SOURCE,
    'dist/own.js': OLD,
    'src/all.ts': `${names.map((name, at) => `import { from as from${at} } from '${name}';`).join('\n')}
      export const all = { ${names.map((name, at) => `'${name}': from${at}`)} };`,
  });
  for (const name of Object.keys(SIBLINGS).map(packageOf)) link(`packages/${name}`, name);
  const expected = JSON.stringify(Object.fromEntries(names.map((name) => [name, 'source'])));
  writeTest(`import { all } from '../src/all.js'; it('runs', () => equal(all, ${expected}));`);
  expect(await run()).toEqual(passed);
});

it("gives a decorator the type that a sibling's source has, and not that of its old declarations", async () => {
  const { run, link, writeTest } = compiledProject(
    { runner: 'node-test' },
    {
      'packages/types/package.json': { main: 'dist/index.js' },
      'packages/types/tsconfig.json': tsconfig({ outDir: 'dist' }, { include: ['src'] }),
      'packages/types/src/index.ts': `export enum Status { Paid = 'paid' }`,
      'packages/types/dist/index.d.ts': 'export declare enum Status { Paid = 0 }',
      'src/order.ts': `import { Status } from 'types';
        export let type;
        (Reflect as any).metadata = (_, value) => () => void (type = value.name);
        class Order { @((..._) => {}) status: Status }`,
    },
  );
  link('packages/types', 'types');
  writeTest(`import { type } from '../src/order'; it('runs', () => equal(type, 'String'));`);
  expect(await run()).toEqual(passed);
});

it.each<Setup>([{ runner: 'jest' }, { runner: 'vitest' }, { runner: 'node-test', esm: true }])(
  'lets a test file use a const enum: %o',
  async (setup) => {
    const { run, writeTest } = compiledProject(setup, {
      'src/size.ts': 'export const enum Size { Small = 1, Large }',
      'src/index.ts': `export { Size } from './size.js';`,
      'src/global.d.ts': 'declare const enum Everywhere { One = 1 }',
      'node_modules/hashes/package.json': {},
      'node_modules/hashes/index.js': '',
      'node_modules/hashes/index.d.ts': 'export declare const enum Algorithm { Argon = 7 }',
    });
    const cases = [
      `import { Size } from '../src/index.js'; it('runs', () => equal(Size.Large, 2));`,
      `import { Algorithm } from 'hashes'; it('runs', () => equal(Algorithm.Argon, 7));`,
      `it('runs', () => equal(Everywhere.One, 1));`,
    ];
    for (const test of setup.runner === 'jest' ? cases : cases.slice(0, 1)) {
      writeTest(test);
      expect(await run()).toEqual(passed);
    }
  },
);
