import { existsSync, readdirSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import * as library from 'nest-testbed';
import { expect, it } from 'vitest';
import { examplesOf } from './docs/examples.js';
import { anchorsOf, linksOf, PAGES, read } from './docs/pages.js';
import { node, scratchFolder } from './support/child.js';
import { hasRedis } from './support/machine.js';

/** What the shop would have in its .env.test. */
const ENV_TEST = { JWT_SECRET: 'for tests only', SMTP_URL: 'smtp://127.0.0.1:1' };

const examples = PAGES.flatMap(examplesOf);

function folderOfExamples() {
  const folder = scratchFolder('sample-app');
  for (const { name, source } of examples) writeFileSync(join(folder, `${name}.ts`), source);
  writeFileSync(join(folder, 'not-installed.d.ts'), `declare module '@testcontainers/postgresql';`);
  writeFileSync(
    join(folder, 'tsconfig.json'),
    JSON.stringify({ extends: '../tsconfig.json', compilerOptions: { rootDir: '../..' }, include: ['*.ts'] }),
  );
  return folder;
}

it('compiles every example', async () => {
  const { done } = node(['node_modules/typescript/bin/tsc', '--noEmit', '-p', folderOfExamples()]);
  expect(await done).toEqual({ code: 0, output: '' });
  expect(examples.length).toBeGreaterThan(100);
}, 300_000);

it('passes every example that is a test', async () => {
  const runnable = examples.filter(({ tests, app }) => tests > 0 && (hasRedis || app !== 'signups'));
  // A worker keeps only a few idle apps. In this order, each boots once.
  const suites = runnable
    .toSorted((a, b) => a.testbed.localeCompare(b.testbed, 'en'))
    .map(({ place, name }) => `describe('${place}', async () => void (await import('./${name}.js')));`);
  const file = join(folderOfExamples(), 'all.spec.ts');
  writeFileSync(file, [`import { describe } from 'vitest';`, ...suites].join('\n'));

  const { code, output } = await node(
    ['node_modules/vitest/vitest.mjs', 'run', '--config', 'test/docs/fixtures/vitest.config.mjs'],
    { env: { EXAMPLES: file.replaceAll('\\', '/'), ...ENV_TEST } },
  ).done;

  const count = runnable.reduce((sum, { tests }) => sum + tests, 0);
  expect(code, output).toBe(0);
  expect(output).toContain(`${count} passed (${count})`);
  expect(count).toBeGreaterThan(50);
}, 300_000);

it('has no link to a file or a heading that is not there', () => {
  const isBroken = (page: string, link: string) => {
    const [path, anchor] = link.split('#');
    const file = path ? join(dirname(page), path) : page;
    return !existsSync(file) || (!!anchor && !anchorsOf(file).includes(anchor));
  };
  const links = PAGES.flatMap((page) => linksOf(page).map((link) => [page, link]));
  expect(links.filter(([page, link]) => isBroken(page, link)).map((pair) => pair.join(' → '))).toEqual([]);
  expect(links.length).toBeGreaterThan(100);
});

it('lists every page in the README', () => {
  const linked = linksOf('README.md');
  expect(PAGES.filter((page) => page !== 'README.md' && !linked.includes(page))).toEqual([]);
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
