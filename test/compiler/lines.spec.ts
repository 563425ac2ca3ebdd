// What is expected here is counted from the text of PRICES, and not taken from any compiler.
import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import v8ToIstanbul from 'v8-to-istanbul';
import { expect, it } from 'vitest';
import { compiledProject, type Setup } from './compiled-project.js';

const PRICES = `import { Rates } from './rates.js';
import { Injectable } from './injectable.js';

interface Order {
  total: number;
}

@Injectable()
export class Prices {
  constructor(private readonly rates: Rates, log?: Unknown) {}

  discount(order: Order): number {
    if (order.total > 100) {
      return 10;
    }
    return order.total > 50 ? 5 : 0;
  }

  unused(order: Order): number {
    const half = order.total / 2;
    return half > 1 ? half : 1;
  }
}

export const steps = (): number => {
  let step = 1;
  step = 2;
  step = 3;
  return step;
};

export function fail(): never {
  throw new Error(import.meta.dirname);
}

/* istanbul ignore next */
export function ignored(): number {
  return 1;
}
`;
const THROWS_AT = 33;
const SETS_THREE_AT = 28;

/** Does what an editor does: finds the script's map, and asks V8 to stop where that puts a line of the source. */
const DEBUGGER = `const { Session } = require('node:inspector');
  const { decode } = require('@jridgewell/sourcemap-codec');
  module.exports = function valueAt(line, expression, run) {
    const session = new Session();
    let script, value;
    session.connect();
    session.on('Debugger.scriptParsed', ({ params }) => {
      if (params.url.endsWith('prices.ts') && params.sourceMapURL) script = params;
    });
    session.post('Debugger.enable');
    const map = JSON.parse(Buffer.from(script.sourceMapURL.split('base64,')[1], 'base64'));
    const lines = decode(map.mappings);
    const isThere = (segment) => segment[2] === line - 1;
    const lineNumber = lines.findIndex((segments) => segments.some(isThere));
    const location = { scriptId: script.scriptId, lineNumber, columnNumber: lines[lineNumber].find(isThere)[0] };
    session.post('Debugger.setBreakpoint', { location });
    session.on('Debugger.paused', ({ params: { callFrames: [{ callFrameId }] } }) =>
      session.post('Debugger.evaluateOnCallFrame', { callFrameId, expression }, (_, { result }) => (value = result.value)));
    run();
    session.disconnect();
    return value;
  };`;

function projectFor(setup: Setup) {
  const project = compiledProject(setup, {
    'src/prices.ts': setup.esm ? PRICES : PRICES.replace('import.meta.dirname', '__dirname'),
    'src/rates.ts': 'export class Rates {}',
    'src/injectable.ts': 'export const Injectable = () => (target: object) => {};',
    'src/mocked.ts': 'export const isMocked = false;',
    'src/plain.mjs': `// JavaScript that Jest's CommonJS mode cannot load as it is.\n\n\nexport function failPlainly() {\n\n  throw new Error('plain');\n}`,
    'node_modules/debugger/package.json': {},
    'node_modules/debugger/index.js': DEBUGGER,
  });
  const mocks = setup.runner === 'jest' && !setup.esm && !setup.shared;
  project.writeTest(`import valueAt from 'debugger';
    import { fail, Prices, steps } from '../src/prices.js';
    import { isMocked } from '../src/mocked.js';
    import { failPlainly } from '../src/plain.mjs';
    ${mocks ? `jest.mock('../src/mocked.js', () => ({ isMocked: true }));` : ''}
    interface Gone { a: 1 }
    it('discounts', () => equal([new Prices({}).discount({ total: 60 }), isMocked], [5, ${mocks}]));
    it('stops', () => equal(process.env.NO_DEBUGGER ? steps() - 1 : valueAt(${SETS_THREE_AT}, 'step', steps), 2));
    it('fails', () => fail());
    it('fails plainly', () => failPlainly());`);
  return {
    ...project,
    /** A debugger in the process makes V8 count whole functions only. */
    runForV8: (...args: string[]) =>
      project.runWith(
        { NO_DEBUGGER: '1', NODE_V8_COVERAGE: setup.runner === 'node-test' ? 'raw' : undefined },
        ...args,
      ),
  };
}

function expectLines({ output }: { output: string }) {
  expect(output).toMatch(/2 failed(, | \| )2 passed|pass 2\n.*fail 2/);
  expect(output).toContain(`prices.ts:${THROWS_AT}:9`);
  expect(output).toContain('plain.mjs:6:9');
  expect(output).toContain('a.spec.ts:9:');
}

function coverageOf(report: string | undefined) {
  const [, file] = Object.entries<any>(JSON.parse(report!)).find(([name]) => name.endsWith('prices.ts'))!;
  const counted = (places: object, counts: any): Array<[number, any]> =>
    Object.entries<any>(places)
      .map(([id, place]): [number, any] => [(place.loc ?? place).start.line, counts[id]])
      .toSorted(([a], [b]) => a - b);
  const statements = counted(file.statementMap, file.s);
  return {
    missed: statements.filter(([, count]) => count === 0).map(([line]) => line),
    branches: counted(file.branchMap, file.b),
    functions: counted(file.fnMap, file.f),
  };
}

const BY_SYNTAX = {
  missed: [14, 20, 21],
  branches: [
    [13, [0, 1]],
    [16, [1, 0]],
    [21, [0, 0]],
  ],
  functions: [
    [10, 1],
    [12, 1],
    [19, 0],
    [25, 1],
    [32, 1],
  ],
};

function expectBlocks(report: string | undefined) {
  const { missed, branches, functions } = coverageOf(report);
  // v8-to-istanbul counts whole lines, so the head of a function may go either way. It has a hint of its own.
  expect(missed.filter((line) => line !== 19 && line !== 37)).toEqual([14, 15, 20, 21, 22, 38, 39]);
  expect(branches.filter(([, [count]]) => count === 0).map(([line]) => line)).toEqual([13, 16]);
  // V8 counts what sets the fields of a class as a function too.
  expect([...new Map(functions.filter(([line]) => line !== 9))]).toEqual([...BY_SYNTAX.functions, [37, 0]]);
}

it.each<Setup>([
  { runner: 'jest', builder: 'tsc', shared: true },
  { runner: 'jest', builder: 'tsc', esm: true },
  { runner: 'jest', builder: 'swc' },
  { runner: 'jest', builder: 'swc', esm: true, shared: true },
])('gives Jest the lines of the source: %o', async (setup) => {
  const { run, runForV8, read } = projectFor(setup);
  const coverage = ['--coverage', '--coverageReporters=json'];
  expectLines(await run(...coverage));
  expect(coverageOf(read('coverage/coverage-final.json'))).toEqual(BY_SYNTAX);
  // From here on, the files come from the library's cache.
  expectLines(await runForV8(...coverage, '--coverageProvider=v8'));
  expectBlocks(read('coverage/coverage-final.json'));
  // And now from Jest's.
  expectLines(await run());
});

it.each<Setup>([
  { runner: 'vitest', builder: 'tsc' },
  { runner: 'vitest', builder: 'swc', esm: true },
])('gives Vitest the lines of the source: %o', async (setup) => {
  const { run, runForV8, read } = projectFor(setup);
  const coverage = ['enabled', 'reportOnFailure', 'reporter=json'].map((flag) => `--coverage.${flag}`);
  expectLines(await run(...coverage, '--coverage.provider=istanbul'));
  expect(coverageOf(read('coverage/coverage-final.json'))).toEqual(BY_SYNTAX);
  expectLines(await runForV8(...coverage, '--coverage.provider=v8'));
  expect(coverageOf(read('coverage/coverage-final.json'))).toEqual(BY_SYNTAX);
  expectLines(await run());
});

/** What c8 makes of the coverage that Node writes. Node's own report misreads every source map before version 22. */
async function reportOf(folder: string) {
  const dumps = readdirSync(folder).map((name) => JSON.parse(readFileSync(join(folder, name), 'utf8')));
  const isPrices = ({ url }: { url: string }) => url.startsWith('file:') && url.endsWith('prices.ts');
  const dump = dumps.find(({ result }) => result.some(isPrices));
  const { url, functions } = dump.result.find(isPrices);
  const { data, lineLengths } = dump['source-map-cache'][url];
  const source = lineLengths.map((length: number) => '.'.repeat(length)).join('\n');
  const converter = v8ToIstanbul(url, 0, { source, originalSource: PRICES, sourceMap: { sourcemap: data } });
  await converter.load();
  converter.applyCoverage(functions);
  return JSON.stringify(converter.toIstanbul());
}

it.each<Setup>([
  { runner: 'node-test', builder: 'tsc', esm: true },
  { runner: 'node-test', builder: 'swc' },
])("gives Node's runner the lines of the source: %o", async (setup) => {
  const { run, runForV8, cwd } = projectFor(setup);
  expectLines(await run());
  expectLines(await runForV8());
  expectBlocks(await reportOf(join(cwd, 'raw')));
});

it('counts the same statements of a file under Jest, whether a test loads it or not', async () => {
  const { run, read, write, writeTest } = projectFor({ runner: 'jest', builder: 'swc' });
  write({ 'src/untested.ts': read('src/prices.ts')! });
  writeTest(`import '../src/prices.js'; it('loads', () => {});`);
  await run(
    '--coverage',
    '--coverageReporters=json-summary',
    '--collectCoverageFrom=src/{prices,untested}.ts',
  );
  const [, tested, untested] = Object.values<any>(JSON.parse(read('coverage/coverage-summary.json')!));
  expect(untested.statements).toMatchObject({ total: tested.statements.total, covered: 0 });
  expect(untested.branches).toMatchObject({ total: 6, covered: 0 });
});
