import { existsSync } from 'node:fs';
import { dirname, relative, resolve } from 'node:path';
import { pathToFileURL } from 'node:url';
import type TypeScript from 'typescript';
import { buildOf } from '../compiler/build.js';
import { hashOf, remembered } from '../compiler/cache.js';
import { resolveSource } from '../compiler/resolve.js';
import { runSwc } from '../compiler/with-swc.js';
import { realProcess } from '../node/real-time.js';
import { messageOf, TestbedError } from '../core/errors.js';
import { readText } from './read-text.js';

export type Variable = (name: string) => string | undefined;

const EXTENSIONS = ['ts', 'mts', 'cts', 'js', 'mjs', 'cjs', 'json'];
/** They would put the developer's variables into this process. */
const ENV_LOADERS = /^(@dotenvx\/|dotenv\b|env-cmd)/;
/** They take long to load, and only give a config its type. */
const TOOLS = /^(drizzle-kit|prisma(\/config)?|@prisma\/config)$/;

/** Node's own require(), also under Jest. */
const requireFrom = (file: string): NodeJS.Require =>
  realProcess.getBuiltinModule('node:module').createRequire(file);

function asScript(file: string): string {
  const source = readText(file).replace(/^#!.*/, '').replaceAll('import.meta', '$meta');
  return remembered(`config ${file}`, hashOf(source), () => {
    const { typescript, root } = buildOf(dirname(file));
    if (!typescript)
      return runSwc(root, source, {
        module: { type: 'commonjs' },
        jsc: { parser: { syntax: 'typescript' }, target: 'es2022' },
        swcrc: false,
      }).code;
    const ts: typeof TypeScript = requireFrom(file)(typescript);
    const compilerOptions = {
      module: ts.ModuleKind.CommonJS,
      target: ts.ScriptTarget.ES2022,
      esModuleInterop: true,
    };
    return ts.transpileModule(source, { compilerOptions }).outputText;
  });
}

function evaluate(
  file: string,
  variable: Variable,
  loaded = new Map<string, { exports: unknown }>(),
): unknown {
  if (file.endsWith('.json')) return JSON.parse(readText(file));
  if (loaded.has(file)) return loaded.get(file)!.exports;
  const module = { exports: {} };
  loaded.set(file, module);
  const nothing = (): object => ({ parsed: {} });
  function load(name: string): unknown {
    if (ENV_LOADERS.test(name)) return Object.assign(nothing, { config: nothing, expand: nothing });
    if (TOOLS.test(name)) return { defineConfig: (config: unknown) => config, env: variable };
    const own = resolveSource(name, dirname(file));
    return own ? evaluate(own, variable, loaded) : requireFrom(file)(name);
  }
  const env = new Proxy<Record<string, unknown>>(
    {},
    {
      get: (set, name: string) => set[name] ?? variable(name),
      has: (_, name: string) => variable(name) !== undefined,
      ownKeys: () => Object.keys(process.env),
      getOwnPropertyDescriptor: (_, name: string) => ({
        value: variable(name),
        enumerable: true,
        configurable: true,
        writable: true,
      }),
    },
  );
  const exit = (): never => {
    throw new Error('it called process.exit().');
  };
  const scope = {
    module,
    exports: module.exports,
    require: load,
    __dirname: dirname(file),
    __filename: file,
    $meta: { url: pathToFileURL(file).href, dirname: dirname(file), filename: file },
    process: Object.create(process, {
      env: { value: env },
      exit: { value: exit },
      loadEnvFile: { value: nothing },
    }),
  };
  // The file may declare one of these names itself.
  new Function(...Object.keys(scope), `(function () {${asScript(file)}\n})();`)(...Object.values(scope));
  return module.exports;
}

export const findConfig = (root: string, stems: string[]): string | undefined =>
  stems
    .flatMap((stem) => EXTENSIONS.map((extension) => resolve(root, `${stem}.${extension}`)))
    .find(existsSync);

/** What a tool's config file exports. It sees the variables that `variable` gives, and sets none. */
export function loadConfig<T>(file: string, variable: Variable): Partial<T> {
  try {
    const exported = evaluate(file, variable) as { default?: T };
    return exported.default ?? (exported as T);
  } catch (cause) {
    throw new TestbedError(
      `cannot load ${relative('.', file)}: ${messageOf(cause)}\nIf it needs a variable, set that in .env.test.`,
      { cause },
    );
  }
}

/** The same for settings that have another source: a config that cannot be loaded then gives none. */
export function loadConfigIfPossible<T>(file: string | undefined, variable: Variable): Partial<T> {
  try {
    return file ? loadConfig(file, variable) : {};
  } catch {
    return {};
  }
}
