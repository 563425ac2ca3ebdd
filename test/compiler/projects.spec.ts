// Each project gets what `init` writes, and is run by the command that it prints.
import { symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { expect, it } from 'vitest';
import { projectOf, type Files } from '../support/project.js';

const OPTIONS = {
  target: 'es2022',
  experimentalDecorators: true,
  emitDecoratorMetadata: true,
  skipLibCheck: true,
};

const mainOf = (module: string) => `import { NestFactory } from '@nestjs/core';
  import { AppModule } from '${module}';
  void NestFactory.create(AppModule).then((app) => app.listen(3000));`;

/** An app that answers every route with what `expression` gives. */
const moduleOf = (
  head: string,
  expression: string,
) => `import { Controller, Get, Module } from '@nestjs/common';
  ${head}
  @Controller()
  class Answers {
    @Get('*path') async all() { return ${expression}; }
  }
  @Module({ controllers: [Answers] })
  export class AppModule {}`;

async function initialized(runner: string, files: Files, manifest: object = {}) {
  const project = projectOf(
    {
      'package.json': { dependencies: { '@nestjs/core': '12' }, ...manifest },
      'nest-cli.json': {},
      ...files,
    },
    import.meta.dirname,
    // Nest's compiler plugins garble a path with an accent.
    JSON.stringify(files['nest-cli.json'] ?? {}).includes('plugins') ? '.project-' : undefined,
  );
  project.installLibrary();
  const { output } = await project.cli('init', '--runner', runner);
  const first = project.read('test/testbed.spec.ts')!;
  return {
    ...project,
    /** Runs the first test with this body. */
    run(body: string, ...args: string[]) {
      project.write({
        'test/testbed.spec.ts': first.replace(`() => {\n    ok(t.app);`, `async () => {\n${body};`),
      });
      return project.runPrinted(output, ...args);
    },
  };
}

const passed = { code: 0, output: expect.stringMatching(/Tests:? +\d passed|pass 1/) };

const PACKAGES = {
  'node_modules/only-esm/package.json': { type: 'module', exports: { default: './index.js' } },
  'node_modules/only-esm/index.js': `import { createRequire } from 'node:module';
    import old from './old.cjs';
    export * from './types.js';
    const require = createRequire(import.meta.url);
    const __dirname = 'its own';
    export const esm = [require('./old.cjs').name, old.name, __dirname];`,
  'node_modules/only-esm/types.js': 'export {};',
  'node_modules/only-esm/old.cjs': `exports.__esModule = true; exports.name = 'old';`,
  'node_modules/only-import/package.json': { type: 'module', exports: { import: './index.js' } },
  'node_modules/only-import/index.js': `export default 'imported';`,
  'node_modules/lazy/index.js': `const hidden = new Function('name', 'return import(name)');
    module.exports = async () => [(await import('only-import')).default, (await hidden('node:path')).sep];`,
  'node_modules/mail/package.json': {},
};

it.each([
  ['jest', 'tsc'],
  ['jest', 'swc'],
  ['vitest', 'tsc'],
  ['vitest', 'swc'],
  ['node-test', 'tsc'],
])('compiles under %s what a CommonJS project builds with %s', async (runner, builder) => {
  const { run, cwd } = await initialized(runner, {
    ...PACKAGES,
    'nest-cli.json': { compilerOptions: { builder } },
    'node_modules/shared-config/tsconfig.json': { compilerOptions: OPTIONS },
    'tsconfig.json': `\uFEFF{ // a, }
      "extends": "shared-config",
      "compilerOptions": { "module": "commonjs", "esModuleInterop": false, "jsx": "react", "baseUrl": "src", /* " */
        "paths": { "@/*": ["*"], "@sums": ["../packages/sums/dist/index.d.ts"], }, }, }`,
    'packages/sums/src/index.ts': 'export const sum: number = 3;',
    'packages/unbuilt/package.json': {
      exports: { './*': { types: './dist/*.d.ts', default: './dist/*.js' } },
    },
    'packages/unbuilt/src/colour.ts': `export const colour: string = 'red';`,
    'src/mail/view.tsx': `const React = { createElement: (tag: string) => tag };\nexport const view = <p />;`,
    'src/main.ts': mainOf('@/app.module'),
    'src/app.module.ts': moduleOf(
      `import ${builder === 'swc' ? 'lazy' : '* as lazy'} from 'lazy';
      import { esm } from 'only-esm';
      import { sum } from '@sums';
      import { colour } from 'unbuilt/colour';
      import { view } from 'mail/view';`,
      '[esm, await lazy(), sum, colour, view]',
    ),
    'test/theirs.spec.ts': `throw new Error('this suite drops a database');`,
  });
  symlinkSync(join(cwd, 'packages/unbuilt'), join(cwd, 'node_modules/unbuilt'));
  const answer = JSON.stringify([['old', 'old', 'its own'], ['imported', '/'], 3, 'red', 'p']);
  expect(await run(`await t.client.get('/any').expect(${answer})`)).toEqual(passed);
});

it.each(['jest', 'vitest', 'node-test'])('compiles a project of ES modules under %s', async (runner) => {
  const { run } = await initialized(
    runner,
    {
      'tsconfig.json': { compilerOptions: { ...OPTIONS, module: 'nodenext', paths: { '@/*': ['./src/*'] } } },
      'src/main.ts': mainOf('@/app.module.js').replace('void', 'await'),
      'src/app.module.ts': moduleOf('', 'import.meta.dirname.slice(-3)'),
    },
    { type: 'module' },
  );
  expect(await run(`await t.client.get('/any').expect('src')`)).toEqual(passed);
});

it('gives decorators the metadata of the build, also after an edit to a type that is two imports away', async () => {
  const { run, write } = await initialized('jest', {
    'tsconfig.json': { compilerOptions: { ...OPTIONS, module: 'nodenext', isolatedModules: true } },
    'src/main.ts': mainOf('./app.module'),
    'src/status.ts': `export enum Status { Paid = 'paid' }`,
    'src/types.ts': `export * from './status';`,
    'src/app.module.ts': moduleOf(
      `import { Status } from './types';
      function column(..._: unknown[]) {}
      class Order { @column status!: Status }`,
      `Reflect.getMetadata('design:type', Order.prototype, 'status').name`,
    ),
  });
  expect(await run(`await t.client.get('/any').expect('String')`)).toEqual(passed);
  write({ 'src/status.ts': 'export enum Status { Paid }' });
  expect(await run(`await t.client.get('/any').expect('Number')`)).toEqual(passed);
  write({ 'src/status.ts': '\nexport enum Status {' });
  expect((await run('')).output).toMatch(/status\.ts:2:\d+: '}' expected/);
});

it('keeps the metadata of the build, and the lines of a stack, after an edit inside a function', async () => {
  const appOf = (more: string) =>
    moduleOf(
      `import { Status } from './status';
      function column(..._: unknown[]) {}
      class Order { @column status!: Status }
      function answer() {${more}
        return [Reflect.getMetadata('design:type', Order.prototype, 'status').name, Status.Paid];
      }`,
      'answer()',
    );
  const { run, write } = await initialized('jest', {
    'tsconfig.json': { compilerOptions: { ...OPTIONS, module: 'commonjs' } },
    'src/main.ts': mainOf('./app.module'),
    'src/status.ts': `export enum Status { Paid = 'paid' }`,
    'src/app.module.ts': appOf(''),
  });
  expect(await run(`await t.client.get('/any').expect(['String', 'paid'])`)).toEqual(passed);
  write({ 'src/app.module.ts': appOf('\n// Nothing but a comment.') });
  expect(await run(`await t.client.get('/any').expect(['String', 'paid'])`)).toEqual(passed);
  write({ 'src/app.module.ts': appOf(`\n\nthrow new Error('edited');`) });
  expect((await run(`await t.client.get('/any').expect(200)`)).output).toMatch(
    /answer \(.*app\.module\.ts:7:/,
  );
});

it.each(['jest', 'vitest'])('applies the compiler plugins of nest-cli.json under %s', async (runner) => {
  const { run } = await initialized(runner, {
    'nest-cli.json': {
      compilerOptions: {
        plugins: [{ name: '@nestjs/graphql', options: { typeFileNameSuffix: ['.type.ts'] } }],
      },
    },
    'tsconfig.json': { compilerOptions: { ...OPTIONS, module: 'commonjs' } },
    'src/main.ts': mainOf('./app.module'),
    'src/leaf.type.ts': `import { ObjectType } from '@nestjs/graphql';
      @ObjectType() export class Leaf { colour!: string }`,
    'src/tea.type.ts': `import { ObjectType } from '@nestjs/graphql';
      import { Leaf } from './leaf.type';
      @ObjectType() export class Tea { leaf!: Leaf }`,
    'src/app.module.ts': `import { ApolloDriver } from '@nestjs/apollo';
      import { Module } from '@nestjs/common';
      import { GraphQLModule, Query, Resolver } from '@nestjs/graphql';
      import { Tea } from './tea.type';
      @Resolver() class Teas { @Query(() => Tea) tea() { return { leaf: { colour: 'green' } }; } }
      @Module({ imports: [GraphQLModule.forRoot({ driver: ApolloDriver, autoSchemaFile: true })], providers: [Teas] })
      export class AppModule {}`,
  });
  const call = `t.client.post('/graphql').send({ query: '{ tea { leaf { colour } } }' })`;
  expect(await run(`await ${call}.expect({ data: { tea: { leaf: { colour: 'green' } } } })`)).toEqual(passed);
});

it.each(['tsc', 'swc'])('hoists jest.mock, and points at the line of a failure, with %s', async (builder) => {
  const { run, write } = await initialized('jest', {
    'nest-cli.json': { compilerOptions: { builder } },
    'tsconfig.json': { compilerOptions: { ...OPTIONS, module: 'commonjs' } },
    'src/main.ts': '',
    'src/price.ts': 'export const price = 1;',
  });
  write({
    'test/price.testbed.ts': `import { price } from '../src/price';
      interface Gone { a: 1 }
      jest.mock('../src/price', () => ({ price: 2 }));
      it('is mocked', () => expect(price).toBe(2));
      it('fails', () => expect(price).toBe(3));`,
  });
  expect((await run('', '--testPathPatterns=price')).output).toMatch(
    /price\.testbed\.ts:5:\d+[^]*1 failed, 1 passed/,
  );
});
