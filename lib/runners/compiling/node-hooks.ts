// The hooks by which Node imports the project's TypeScript.
import { readFileSync } from 'node:fs';
import type { LoadHook, ResolveHook } from 'node:module';
import { dirname } from 'node:path';
import { fileURLToPath, pathToFileURL } from 'node:url';
import { buildOf } from '../../compiler/build.js';
import { Compiler, needsCompiling } from '../../compiler/compiler.js';
import type { Target } from '../../compiler/output.js';
import { resolveSource } from '../../compiler/resolve.js';

const compiler = new Compiler();

/** A file's code, with its source map inside. */
export function codeOf(file: string, format: Target['format']): string {
  const target = { format, hasImport: format === 'module' };
  const { code, map = '' } = compiler.compile(file, readFileSync(file, 'utf8'), target);
  return `${code}\n//# sourceMappingURL=data:application/json;base64,${Buffer.from(map).toString('base64')}`;
}

export const resolve: ResolveHook = (name, context, next) => {
  const { parentURL } = context;
  const file = parentURL?.startsWith('file:') && resolveSource(name, dirname(fileURLToPath(parentURL)));
  return next(file ? pathToFileURL(file).href : name, context);
};

export const load: LoadHook = (url, context, next) => {
  const file = url.startsWith('file:') ? fileURLToPath(url) : '';
  if (!needsCompiling(file)) return next(url, context);
  const isEsm = file.endsWith('.mts') || (buildOf(dirname(file)).isEsm && !file.endsWith('.cts'));
  // With no source, Node hands the file to require().
  return isEsm
    ? { format: 'module', source: codeOf(file, 'module'), shortCircuit: true }
    : { format: 'commonjs', shortCircuit: true };
};
