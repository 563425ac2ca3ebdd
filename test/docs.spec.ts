import { readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import * as library from 'nest-testbed';
import { expect, it } from 'vitest';
import { node, scratchFolder } from './support/child.js';

const read = (path: string) => readFileSync(path, 'utf8');
const pages = ['README.md', ...readdirSync('docs').map((name) => `docs/${name}`)];

/** What an example may use without importing it, as if it stood among the shop's tests. */
const IMPORTS = {
  'nest-testbed': [
    'DatabaseSchema',
    'DatabaseServer',
    'DatabaseStrategy',
    'scrub',
    'type Auth',
    'type Calls',
    'type Environment',
    'type Services',
  ],
  'nest-testbed/vitest': ['useTestbed'],
  vitest: ['describe', 'expect', 'it'],
  typeorm: ['type DataSourceOptions'],
  '../test/app-test.js': ['AppTest'],
  '../test/fake-mailer.js': ['FakeMailer'],
  '../src/orders/mailer.js': ['Mailer'],
  '../src/orders/order.entity.js': ['Order'],
  '../src/orders/orders.controller.js': ['OrdersController'],
  '../src/orders/payments.js': ['Payments'],
  '../src/products/product.entity.js': ['Product'],
};

function withImports(example: string) {
  const declares = (name: string) =>
    new RegExp(`^(import .*\\b${name}\\b|export class ${name}\\b|const ${name}\\b)`, 'm').test(example);
  const imports = Object.entries(IMPORTS).map(
    ([from, names]) => `import { ${names.filter((name) => !declares(name))} } from '${from}';`,
  );
  return [
    ...imports,
    declares('t') ? '' : `declare const t: import('../test/app-test.js').AppTest;`,
    example,
  ].join('\n');
}

it('compiles every example', async () => {
  const folder = scratchFolder('sample-app');
  const examples = pages.flatMap((page) =>
    Array.from(read(page).matchAll(/^```ts\n([^]*?)^```/gm), ([, code], n) => [
      `${page.replace(/\W/g, '-')}-${n}.ts`,
      code,
    ]),
  );
  for (const [name, code] of examples) writeFileSync(join(folder, name), withImports(code));
  writeFileSync(join(folder, 'not-installed.d.ts'), `declare module '@testcontainers/postgresql';`);
  writeFileSync(
    join(folder, 'tsconfig.json'),
    JSON.stringify({ extends: '../tsconfig.json', include: ['*.ts'] }),
  );

  const { done } = node(['node_modules/typescript/bin/tsc', '--noEmit', '-p', folder]);
  expect(await done).toEqual({ code: 0, output: '' });
  expect(examples.length).toBeGreaterThan(20);
});

it('has troubleshooting headings that are in real errors', () => {
  const files = (readdirSync('lib', { recursive: true }) as string[]).filter((name) => name.endsWith('.ts'));
  const source = files.map((name) => read(join('lib', name))).join('\n');
  const headings = Array.from(read('docs/troubleshooting.md').matchAll(/^## (.*)/gm), ([, text]) => text);
  expect(headings.filter((text) => !source.includes(text))).toEqual([]);
});

it('lists every export and member in the API page', () => {
  const members = Object.getOwnPropertyNames(library.IntegrationTestBase.prototype).filter(
    (name) => name !== 'constructor',
  );
  const names = [...Object.keys(library), ...members, ...Object.keys(new library.IntegrationTestBase())];
  expect(names.filter((name) => !read('docs/api.md').includes(`\`${name}`))).toEqual([]);
});
