// The hooks by which Node imports the project's TypeScript.
import { readFileSync } from 'node:fs';
import type { LoadHook, ResolveHook } from 'node:module';
import { dirname } from 'node:path';
import { fileURLToPath, pathToFileURL } from 'node:url';
import { parse } from 'es-module-lexer/minimal';
import { buildOf } from '../../compiler/build.js';
import { Compiler } from '../../compiler/compiler.js';
import { needsCompiling, type Target } from '../../compiler/output.js';
import { isInPackage, resolveSource } from '../../compiler/resolve.js';
import { inlined } from '../../compiler/source-map.js';

/** Before the URL of a CommonJS file, for the ES module that has its exports. */
const EXPORTS_OF = 'nest-testbed-exports:';

const compiler = new Compiler();

/** A file's code, with its source map inside. */
export function codeOf(file: string, format: Target['format']): string {
  return inlined(
    compiler.compile(file, readFileSync(file, 'utf8'), { format, hasImport: format === 'module' }),
  );
}

const isEsm = (file: string): boolean =>
  file.endsWith('.mts') || (buildOf(dirname(file)).isEsm && !file.endsWith('.cts'));

/** Node looks for the names that CommonJS exports in the file on the disk, and finds none in TypeScript. */
function exportsOf(file: string): string {
  const code = codeOf(file, 'module');
  const [imports, exports] = parse(code);
  const stars = imports
    .map(({ ss, se }) => code.slice(ss, se))
    .filter((text) => /^export\s*\*\s*from/.test(text));
  const names = exports.map(({ n }) => n).filter((name) => name !== 'default');
  const path = JSON.stringify(file);
  return [
    `import { createRequire } from 'node:module';`,
    `const all = createRequire(${path})(${path});`,
    'export default all;',
    ...names.map((name, at) => `const $${at} = all["${name}"]; export { $${at} as "${name}" };`),
    ...stars,
  ].join('\n');
}

export const resolve: ResolveHook = (name, context, next) => {
  const parentURL = context.parentURL?.replace(EXPORTS_OF, '');
  const parent = parentURL?.startsWith('file:') ? fileURLToPath(parentURL) : undefined;
  const file = parent && resolveSource(name, dirname(parent), context.conditions);
  if (!file) return next(name, { ...context, parentURL });
  const url = pathToFileURL(file).href;
  const needsNames = needsCompiling(file) && !isEsm(file) && !isInPackage(file);
  return needsNames ? { url: EXPORTS_OF + url, shortCircuit: true } : next(url, { ...context, parentURL });
};

export const load: LoadHook = (url, context, next) => {
  if (url.startsWith(EXPORTS_OF)) {
    const source = exportsOf(fileURLToPath(url.slice(EXPORTS_OF.length)));
    return { format: 'module', source, shortCircuit: true };
  }
  const file = url.startsWith('file:') ? fileURLToPath(url) : '';
  if (!needsCompiling(file)) return next(url, context);
  // With no source, Node hands the file to require().
  return isEsm(file)
    ? { format: 'module', source: codeOf(file, 'module'), shortCircuit: true }
    : { format: 'commonjs', shortCircuit: true };
};
