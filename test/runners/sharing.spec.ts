// test/stacks runs the files of fixtures/sharing on each minor release of Jest.
import { readFileSync, writeFileSync } from 'node:fs';
import { join, resolve } from 'node:path';
import { describe, expect, it } from 'vitest';
import { node, scratchFolder } from '../support/child.js';

const fixtures = join(import.meta.dirname, 'fixtures');
const runner = resolve('dist/cjs/runners/jest-runner.js');
const jest = ['--experimental-vm-modules', resolve('node_modules/jest/bin/jest.js')];
const sharing = (flags: string[], ...args: string[]) =>
  node([...flags, ...jest, '-c', join(fixtures, 'sharing/jest.config.cjs'), '-i', '--ci', ...args], {
    env: { RUNNER: runner },
  }).done;

it('shares the modules of Jest files, and nothing that would change a result', async () => {
  const folder = scratchFolder();
  const { output } = await sharing(
    [],
    '--coverage',
    '--coverageReporters=json',
    '--coverageDirectory',
    folder,
  );
  expect(output).toMatch(/● fails, and is not retried[^]*Tests: +1 failed, 8 passed[^]*Snapshots: +1 passed/);
  expect(output).toContain('printed in the second file');
  expect(output.match(/hooks.cjs declares a hook/g)).toHaveLength(1);
  const coverage = JSON.parse(readFileSync(join(folder, 'coverage-final.json'), 'utf8'));
  // The helper is loaded three times for four files, and its setTier() is called once.
  const { s, f } = coverage[join(fixtures, 'sharing/helper.cjs')];
  expect([s[0], f[3]]).toEqual([3, 1]);
});

it('leaves Jest as it is, with one warning, under a setting that forbids sharing', async () => {
  const { output } = await sharing([], '--resetModules', '-t', 'shares the modules');
  expect(output.match(/gets modules of its own.*"resetModules" is set/g)).toHaveLength(1);
  expect(output).toMatch(/Tests: +1 failed, 8 skipped/);
});

/** Each file gets the class of that name from one module, and runs its body in a test. */
function project(
  adapter: 'jest' | 'vitest',
  files: Array<[type: string, body?: string, head?: string]>,
  { inFolder = false } = {},
) {
  const folder = scratchFolder(fixtures);
  const cwd = inFolder ? folder : undefined;
  const write = (name: string, text: string) => writeFileSync(join(folder, name), text);
  write('value.mjs', `export default 'before';`);
  write(
    'base.mjs',
    `import { appendFileSync } from 'node:fs';
    import { DatabaseStrategy, IntegrationTestBase, Lifetime } from 'nest-testbed';
    const log = (line) => appendFileSync(new URL('log', import.meta.url), line + ' ');
    const type = (name) => class extends IntegrationTestBase {
      entryPoint = () => import('../main.mjs');
      databaseStrategy = DatabaseStrategy.reset();
      lifetime = Lifetime.Shared;
      seed() { log('+' + name); this.onStop(() => log('-' + name)); }
    };
    export const types = Object.fromEntries([...'ABCDE'].map((name) => [name, type(name)]));`,
  );
  files.forEach(([type, body = '', head = ''], at) =>
    write(
      `${at}.test.mjs`,
      `import { useTestbed } from 'nest-testbed/${adapter}';
      import { types } from './base.mjs';
      import value from './value.mjs';
      ${head}
      const t = useTestbed(types.${type});
      it('adds', async () => {
        expect(await t.client.get('/add')).toHaveStatus(200);
        await expect(t.database).toHaveRow('item', { id: 1 });
        ${body}
      });`,
    ),
  );
  const testSequencer = join(fixtures, 'sharing/by-name.cjs');
  write('jest.json', JSON.stringify({ runner, transform: {}, testRegex: 'test.mjs$', testSequencer }));
  write(
    'vitest.config.mjs',
    `import { BaseSequencer } from 'vitest/node';
    class ByName extends BaseSequencer { sort = (files) => files.toSorted((a, b) => a.moduleId.localeCompare(b.moduleId)); }
    export default { test: { isolate: false, globals: true, maxWorkers: 1, sequence: { sequencer: ByName },
      setupFiles: [${JSON.stringify(resolve('dist/esm/runners/vitest-setup.js'))}],
      server: { deps: { external: [/dist.esm.(?!runners.vitest-setup)/] } } } };`,
  );
  const command = {
    jest: [...jest, '-c', join(folder, 'jest.json')],
    vitest: [resolve('node_modules/vitest/vitest.mjs'), 'run', '--root', folder],
  }[adapter];
  return {
    write,
    read: (name: string) => readFileSync(join(folder, name), 'utf8'),
    run: (...args: string[]) => node([...command, ...args], { cwd }),
    log: () => readFileSync(join(folder, 'log'), 'utf8').trim(),
  };
}

it.each([
  ['jest', ['-i']],
  ['vitest', []],
] as const)(
  'boots a shared app once under %s, anew after a file has closed it, and keeps few open',
  async (adapter, args) => {
    const { run, log } = project(adapter, [
      ['A'],
      ['A', 'await t.app.close();'],
      ['A'],
      ['B'],
      ['C'],
      ['D'],
      ['E'],
      ['B'],
    ]);
    expect(await run(...args).done).toEqual({ code: 0, output: expect.stringMatching(/Tests:? +8 passed/) });
    expect(log()).toMatch(/^\+A -A \+A \+B \+C \+D \+E -A( -[B-E]){4}$/);
  },
);

describe.each([
  ['jest', ['-i']],
  ['vitest', []],
] as const)('variables that a shared module reads as it loads, under %s', (adapter, args) => {
  /** Each file is its head, the class of its suite, and the tier that its app has to have. */
  async function outputOf(files: Array<[head: string, type: string, tier: string]>) {
    const { run, write } = project(adapter, [], { inFolder: true });
    write('.env.test', 'TIER=free\nCOLOUR=red');
    write('colour.mjs', 'export default process.env.COLOUR;');
    write(
      'app.mjs',
      `export default { module: class {}, providers: [{ provide: 'tier', useValue: process.env.TIER }] };`,
    );
    write(
      'base.mjs',
      `import { IntegrationTestBase } from 'nest-testbed';
      export class Base extends IntegrationTestBase { rootModule = () => import('./app.mjs').then((file) => file.default); }
      export class Gold extends Base { configureEnvironment(env) { env.TIER = 'gold'; } }`,
    );
    files.forEach(([head, type, tier], at) =>
      write(
        `${at}.test.mjs`,
        `import { useTestbed } from 'nest-testbed/${adapter}';
        import { Base, Gold } from './base.mjs';
        ${head}
        const t = useTestbed(${type});
        it('has its tier', () => expect(t.get('tier')).toBe('${tier}'));`,
      ),
    );
    return (await run(...args).done).output;
  }

  it("are each file's own, and .env.test reaches the static imports of a later file", async () => {
    const silver = `class extends Base { configureEnvironment(env) { env.TIER = 'silver'; } }`;
    const colour = `import colour from './colour.mjs'; it('is red', () => expect(colour).toBe('red'));`;
    expect(
      await outputOf([
        ['', silver, 'silver'],
        ['', 'Base', 'free'],
        [colour, 'Base', 'free'],
        [colour, silver, 'silver'],
      ]),
    ).toMatch(/Tests:? +6 passed/);
  });

  it('fail the later suite, in either order, where a helper has changed them', async () => {
    const files: Parameters<typeof outputOf>[0] = [
      ['', 'Base', 'free'],
      ['', 'Gold', 'gold'],
    ];
    for (const order of [files, files.toReversed()])
      expect(await outputOf(order)).toMatch(/cannot change TIER[^]*modules of its own/);
  });
});

it('boots one app in each Jest worker, and stops it when the worker is done', async () => {
  const { run, log } = project('jest', [['A'], ['A'], ['A'], ['A'], ['A']]);
  const { code, output } = await run('--maxWorkers=2', '--no-cache').done;
  expect([code, log()]).toEqual([0, '+A +A -A -A']);
  expect(output).not.toContain('force exited');
});

it('finds the entities of a glob in each file of a Jest worker that shares nothing', async () => {
  const { run, write } = project('jest', []);
  write(
    'thing.entity.mjs',
    `import { EntitySchema } from 'typeorm';
    export const Thing = new EntitySchema({ name: 'thing', columns: { id: { type: 'int', primary: true } } });`,
  );
  const source = `/** @jest-environment node */
    import { fileURLToPath } from 'node:url';
    import { TypeOrmModule } from '@nestjs/typeorm';
    import { IntegrationTestBase } from 'nest-testbed';
    import { useTestbed } from 'nest-testbed/jest';
    import { Thing } from './thing.entity.mjs';
    const entities = [fileURLToPath(new URL('*.entity.mjs', import.meta.url))];
    const t = useTestbed(class extends IntegrationTestBase {
      rootModule = { imports: [TypeOrmModule.forRoot({ type: 'postgres', port: 1, entities })] };
    });
    it('counts', async () => expect(await t.database.getRepository(Thing).count()).toBe(0));`;
  for (const name of ['a', 'b']) write(`${name}.test.mjs`, source);
  expect(await run('-i').done).toEqual({ code: 0, output: expect.stringMatching(/Tests: +2 passed/) });
});

it('tells the cause of a failed start once under Jest, and fails every test', async () => {
  const { run, write } = project('jest', []);
  write(
    'a.test.mjs',
    `import { IntegrationTestBase } from 'nest-testbed';
    import { useTestbed } from 'nest-testbed/jest';
    useTestbed(class extends IntegrationTestBase { entryPoint = () => Promise.reject(new Error('no ' + 'tea')); });
    it.each([1, 2, 3])('test %i', () => {});`,
  );
  const { output } = await run('-i').done;
  expect([output.match(/no tea/g)?.length, output.match(/the app failed to start/g)?.length]).toEqual([1, 2]);
  expect(output).toMatch(/Tests: +3 failed/);
});

it('keeps snapshots, -t, --shard and --bail working in later Jest files', async () => {
  const snap = (n: number) => `expect(${n}).toMatchSnapshot();`;
  const { run, write, read } = project('jest', [
    ['A', snap(0)],
    ['A', snap(1), `it('other', () => expect(1).toBe(2));`],
    ['A', snap(2)],
  ]);
  expect((await run('-i', '-t', 'adds').done).output).toMatch(/Tests: +1 skipped, 3 passed[^]*3 written/);
  expect(read('__snapshots__/2.test.mjs.snap')).toContain('= `2`');
  expect((await run('-i', '--bail').done).output).toMatch(/Test Suites: 1 failed, 1 passed, 2 of 3/);
  write('1.test.mjs', `it('other', () => {});`);
  expect((await run('-i', '--shard=1/2').done).output).toMatch(/Test Suites: 2 passed, 2 total/);
});

it.each(['30.6.0', '30.5.3-alpha.1', '31.0.0'])(
  'shares nothing on Jest %s, with one warning',
  async (version) => {
    const preload = join(scratchFolder(), 'preload.cjs');
    writeFileSync(
      preload,
      `require(${JSON.stringify(resolve('node_modules/jest-runtime/package.json'))}).version = '${version}';`,
    );
    const { output } = await sharing(['--require', preload], '-t', 'gets');
    expect(output.split(`Jest ${version} is not a version`)).toHaveLength(2);
    expect(output).toMatch(/Tests: .* 3 passed/);
  },
);

it('sees an edit in the watch mode of Jest', async () => {
  const { run, write } = project('jest', [['A', 'console.log(value);']]);
  const watcher = run('--watchAll', '-i', '--watchman=false');
  await watcher.printed(/before[^]*Ran all test suites/);
  write('value.mjs', `export default 'edited';`);
  expect((await watcher.printed(/edited[^]*Tests: +(.*)/))[1]).toBe('1 passed, 1 total');
});

it("keeps one Vitest file's mocks, timers and variables from the next", async () => {
  const { run, log } = project('vitest', [
    [
      'A',
      `process.env.TIER = 'gold'; vi.stubGlobal('fetch', 1); vi.spyOn(JSON, 'parse'); vi.useFakeTimers();`,
    ],
    [
      'A',
      `expect([process.env.TIER, typeof fetch, vi.isFakeTimers(), vi.isMockFunction(JSON.parse)]).toEqual([undefined, 'function', false, false]);`,
    ],
    ['A', `expect(value).toBe('mocked');`, `vi.mock('./value.mjs', () => ({ default: 'mocked' }));`],
    ['A', `expect(value).toBe('before');`],
  ]);
  expect(await run().done).toEqual({ code: 0, output: expect.stringMatching(/Tests +4 passed/) });
  expect(log()).toBe('+A -A +A -A +A -A');
});
