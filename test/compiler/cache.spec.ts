import { expect, it } from 'vitest';
import type { Files } from '../support/project.js';
import { compiledProject, passed, type Setup } from './compiled-project.js';

const orderOf = (head: string) => `${head}
  export let type;
  (Reflect as any).metadata = (_, value) => () => void (type = value.name);
  function column(..._) {}
  class Order { @column id: Id }`;

const PRINTS_TYPE = `import { type } from '../src/order'; it('runs', () => console.log('type is ' + type));`;

/** Each has the head of the file with the decorator, and the files that give it a type. */
const TYPES: Record<string, [string, (type: string) => Files]> = {
  'an imported declaration': [
    `import { Id } from './id';`,
    (type) => ({ 'src/id.d.ts': `export type Id = ${type};` }),
  ],
  'a global declaration': ['', (type) => ({ 'src/global.d.ts': `type Id = ${type};` })],
  'a source that a global one imports': [
    '',
    (type) => ({
      'src/global.ts': `import { Key } from './key'; declare global { type Id = Key; }`,
      'src/key.ts': `export type Key = ${type};`,
    }),
  ],
  'a source that a declaration outside the tsconfig imports': [
    `import { Id } from '../types/id';`,
    (type) => ({
      'types/id.d.ts': `export { Id } from './barrel';`,
      'types/barrel.ts': `export * from './key';`,
      'types/key.ts': `export type Id = ${type};`,
    }),
  ],
  'a package': [
    `import { Id } from 'ids';`,
    (type) => ({
      'node_modules/ids/index.d.ts': `export * from './id';`,
      'node_modules/ids/id.d.ts': `export type Id = ${type};`,
    }),
  ],
  'the body of a function': [
    `import { id } from './id'; type Id = typeof id;`,
    (type) => ({
      'src/id.ts': `function make() { return null as any as ${type}; }\nexport const id = make();`,
    }),
  ],
};

it.each(Object.entries(TYPES))(
  'compiles a file again when its type changes in %s',
  async (_, [head, filesOf]) => {
    const { run, write, writeTest } = compiledProject(
      { runner: 'node-test' },
      { 'src/order.ts': orderOf(head), ...filesOf('number') },
    );
    writeTest(PRINTS_TYPE);
    expect((await run()).output).toContain('type is Number');
    write(filesOf('string'));
    expect((await run()).output).toContain('type is String');
  },
);

it.each(['a package', 'a global declaration'])(
  'compiles a file again when %s that was missing appears',
  async (name) => {
    const [head, filesOf] = TYPES[name]!;
    const { run, write, writeTest } = compiledProject(
      { runner: 'node-test' },
      { 'src/order.ts': orderOf(head.replace('import', 'import type')) },
    );
    writeTest(PRINTS_TYPE);
    expect((await run()).output).toMatch(/type is (Object|Function)/);
    write(filesOf('string'));
    expect((await run()).output).toContain('type is String');
  },
);

it.each<Setup>([{ runner: 'jest' }, { runner: 'node-test' }])(
  'runs the new text of a file that is saved during a run, then and later: %o',
  async (setup) => {
    const { run, writeTest } = compiledProject(setup, {
      'src/first.ts': `export const late = () => require('./late').answer();`,
      'src/late.ts': `export function answer(): string { return 'old'; }`,
    });
    writeTest(`import { writeFileSync } from 'node:fs';
      import { late } from '../src/first';
      it('runs', () => {
        writeFileSync('src/late.ts', "export function answer(): string { return 'new'; }");
        equal(late(), 'new');
      });`);
    expect(await run()).toEqual(passed);
    expect(await run()).toEqual(passed);
  },
);

it('does not load the compiler for a run with no edits, and builds no program for an edit inside a function', async () => {
  const appOf = (answer: string) =>
    orderOf(`import { Id } from 'ids'; export function answer(): number { return ${answer}; }`);
  const { run, write, writeTest } = compiledProject(
    { runner: 'node-test' },
    {
      ...TYPES['a package']![1]('number'),
      'src/order.ts': appOf('1'),
      'watch.cjs': `const fs = require('node:fs');
        const { readFileSync } = fs;
        fs.readFileSync = (file, ...rest) => {
          if (/typescript\\.js$/.test(file)) console.log('loads the compiler');
          if (/findSourceFile/.test(new Error().stack) && /id\\.d\\.ts$/.test(file)) console.log('builds a program');
          return readFileSync(file, ...rest);
        };
        Error.stackTraceLimit = 30;`,
    },
  );
  writeTest(PRINTS_TYPE);
  const work = async () => {
    const { output } = await run('--require=./watch.cjs');
    expect(output).toContain('type is Number');
    return ['loads the compiler', 'builds a program'].filter((text) => output.includes(text));
  };
  expect(await work()).toEqual(['loads the compiler', 'builds a program']);
  expect(await work()).toEqual([]);
  write({ 'src/order.ts': appOf('2') });
  expect(await work()).toEqual(['loads the compiler']);
});

it.each<[Setup, string[], string]>([
  [{ runner: 'vitest' }, ['--watch'], 'Waiting for file changes'],
  [{ runner: 'jest', shared: true }, ['--watchAll', '--watchman=false'], 'Ran all test suites'],
])('takes the new type in watch mode: %o', async (setup, flags, end) => {
  const [head, filesOf] = TYPES['an imported declaration']!;
  const { start, write, writeTest } = compiledProject(setup, {
    'src/order.ts': orderOf(head),
    ...filesOf('number'),
  });
  writeTest(PRINTS_TYPE);
  const watcher = start(...flags);
  expect(await watcher.printed(new RegExp(`type is Number[^]*${end}`))).toBeDefined();
  write(filesOf('string'));
  expect(await watcher.printed(/type is String/)).toBeDefined();
});
