// For `transform` in a Jest config. Jest takes the default export.
import { dirname } from 'node:path';
import { asCommonJs } from '../../compiler/as-commonjs.js';
import { buildOf } from '../../compiler/build.js';
import { hashOf } from '../../compiler/cache.js';
import { Compiler, needsCompiling } from '../../compiler/compiler.js';
import type { Output } from '../../compiler/output.js';

interface Options {
  config: { rootDir: string };
  instrument: boolean;
  supportsStaticESM?: boolean;
  supportsDynamicImport?: boolean;
}

// MikroORM looks for sources, and not for a build, only where ts-jest has set this.
process.env.TS_JEST ??= '1';

/** Jest makes the config anew for each run of its watch mode, and for each file that a worker gets. */
const compilers = new WeakMap<object, Compiler>();

function compiled(source: string, file: string, options: Options): Output {
  if (!needsCompiling(file)) return { code: source };
  if (!compilers.has(options.config)) compilers.set(options.config, new Compiler());
  return compilers.get(options.config)!.compile(file, source, {
    format: options.supportsStaticESM ? 'module' : 'commonjs',
    hasImport: !!options.supportsDynamicImport,
  });
}

/** Jest 29 gives an ES module only its URL. */
function withOwnPath(file: string, output: Output): Output {
  if (!/\bimport\.meta\.(dirname|filename)\b/.test(output.code)) return output;
  const paths = JSON.stringify({ filename: file, dirname: dirname(file) });
  return { ...output, code: output.code.replace(/^(#!.*)?/, () => `Object.assign(import.meta, ${paths}); `) };
}

export default {
  getCacheKey(source: string, file: string, options: Options): string {
    const { code, map = '' } = compiled(source, file, options);
    const { instrument, supportsStaticESM, supportsDynamicImport } = options;
    return hashOf([file, instrument, supportsStaticESM, supportsDynamicImport, code, map].join());
  },
  process(source: string, file: string, options: Options): Output {
    const output = compiled(source, file, options);
    if (options.supportsStaticESM) return withOwnPath(file, output);
    return asCommonJs(file, output, buildOf(options.config.rootDir), {
      hasImport: !!options.supportsDynamicImport,
    });
  },
};
