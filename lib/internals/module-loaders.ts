// The private parts of the module loaders. Checked against Vitest 4 and 5, Jest 29 and 30, Node 20 to 24.
import { randomUUID } from 'node:crypto';
import { createRequire } from 'node:module';
import { dirname } from 'node:path';
import { pathToFileURL } from 'node:url';
import { codeOf, TestbedError } from '../core/errors.js';
import { importInTurn } from '../project/optional-peer.js';
import { installLine } from '../project/package-manager.js';

const vitest = globalThis as { __vitest_worker__?: any; __vitest_mocker__?: any };

/** Vitest's own import(), which compiles TypeScript and shares its modules with the tests. */
export function vitestImport(): ((file: string) => Promise<unknown>) | undefined {
  const runner = vitest.__vitest_mocker__?.moduleRunner;
  return runner && ((file) => runner.import(file));
}

/** The package has no range for Vitest, as npm would then hold projects without it to Vitest's own peers. */
export function requireVitest4(): void {
  if (vitest.__vitest_worker__?.evaluatedModules) return;
  throw new TestbedError(
    `this is not a test file of Vitest 4 or later. For an older one, run: ${installLine('vitest@4')}`,
  );
}

/** Calls back when a Vitest worker has run its last file. */
export function onVitestWorkerEnd(callback: () => Promise<void>): void {
  requireVitest4();
  vitest.__vitest_worker__.onCleanup(callback);
}

/**
 * Calls a function of the user's that imports a file. Jest in CommonJS mode has no import(), which
 * `module: nodenext` leaves in the compiled code, so there a plain `() => import('file')` is done by require().
 */
export async function runImport(load: () => unknown): Promise<unknown> {
  try {
    return await load();
  } catch (cause) {
    if (!String(codeOf(cause)).startsWith('ERR_VM_DYNAMIC_IMPORT_CALLBACK_MISSING')) throw cause;
    const specifier = /^\(\)\s*=>\s*import\(['"]([^'"]+)['"]\)$/.exec(String(load))?.[1];
    const importer = /^\s+at .*?\((?!node:)(.+):\d+:\d+\)$/m.exec((cause as Error).stack ?? '')?.[1];
    if (specifier && importer) return createRequire(importer)(specifier.replace(/\.js$/, ''));
    throw new TestbedError(`Jest cannot run import() in CommonJS mode. Write it as require('../src/main').`, {
      cause,
    });
  }
}

/** The code that V8 ran for a file, after any transform. */
async function compiledSource(file: string): Promise<string | undefined> {
  const { Session } = await import('node:inspector');
  const session = new Session();
  const urls = [file, pathToFileURL(file).href];
  let scriptId: string | undefined;
  let source: string | undefined;
  session.connect();
  session.on('Debugger.scriptParsed', ({ params }) => {
    if (urls.includes(params.url)) scriptId = params.scriptId;
  });
  // A session in its own thread answers before post() returns.
  session.post('Debugger.enable');
  if (scriptId)
    session.post('Debugger.getScriptSource', { scriptId }, (_, got) => (source = got?.scriptSource));
  session.disconnect();
  return source;
}

const jestWrappers = new Map<string, (...args: unknown[]) => void>();

/** Compiles a module's code again, with the lines and the name by which its source map is found. */
function wrapperOf(file: string, source: string): (...args: unknown[]) => void {
  // Jest 29 compiles a wrapped module, Jest 30 the bare body.
  const wrapped = source.startsWith('({"Object.<anonymous>"')
    ? source
    : `({ 'Object.<anonymous>': function (module, exports, require, __dirname, __filename) {${source}\n} })`;
  // oxlint-disable-next-line no-eval -- node:vm would compile it outside Jest's sandbox.
  return (0, eval)(`${wrapped}\n//# sourceURL=${file.replace(/\s/g, encodeURIComponent)}`)[
    'Object.<anonymous>'
  ];
}

/** Jest cannot forget one module, and forgetting them all would load a second Nest. */
async function rerunInJest(file: string, module: any): Promise<boolean> {
  let wrapper = jestWrappers.get(file);
  if (!wrapper) {
    const source = await compiledSource(file);
    if (!source) return false;
    wrapper = wrapperOf(file, source);
    jestWrappers.set(file, wrapper);
  }
  const exports = {};
  wrapper.call(exports, { ...module, exports }, exports, module.require, dirname(file), file);
  return true;
}

/**
 * Runs the top level of a loaded file again, and leaves the modules that it imports as they are.
 * `importAgain` is the user's own import of the file. Resolves to false where the loader allows no way.
 */
export async function evaluateAgain(file: string, importAgain: () => unknown): Promise<boolean> {
  const modules = vitest.__vitest_worker__?.evaluatedModules;
  const nodes = modules?.getModulesByFile(file.replaceAll('\\', '/'));
  const { cache } = createRequire(file);
  const cached = cache[file];
  if (nodes?.size) {
    for (const node of nodes) modules.invalidateModule(node);
    await importAgain();
  } else if (cached && (cached.exports as any)?.[Symbol.toStringTag] !== 'Module') {
    delete cache[file];
    if (cache[file]) return rerunInJest(file, cached);
    createRequire(file)(file);
  } else {
    await import(`${pathToFileURL(file).href}?boot=${randomUUID()}`);
  }
  return true;
}

export const countVitestModules = (): number => vitest.__vitest_worker__.evaluatedModules.idToModuleMap.size;

/** Without isolation, Vitest keeps the module mocks of one file for the next. */
export const forgetVitestMocks = (): void => vitest.__vitest_mocker__.reset();

/** The import() of the running test file, where Jest has loaded the library as an ES module. */
export function jestImport(): ((file: string) => Promise<unknown>) | undefined {
  const isEsm = process.env.JEST_WORKER_ID && typeof module === 'undefined';
  return isEsm ? (file) => importInTurn(() => import(pathToFileURL(file).href)) : undefined;
}
