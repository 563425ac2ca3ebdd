// For `transform` in a Jest config. Jest takes the default export.
import { dirname, extname } from 'node:path';
import { asCommonJs } from '../../compiler/as-commonjs.js';
import { buildOf, forgetSettings } from '../../compiler/build.js';
import { hashOf } from '../../compiler/cache.js';
import { Compiler } from '../../compiler/compiler.js';
import { needsCompiling, type Output } from '../../compiler/output.js';
import { isInPackage } from '../../compiler/resolve.js';
import { inlined, mappedToItself, withLineAbove } from '../../compiler/source-map.js';

interface Options {
  config: { rootDir: string; extensionsToTreatAsEsm?: string[] };
  instrument: boolean;
  supportsStaticESM?: boolean;
  supportsDynamicImport?: boolean;
}

// MikroORM looks for sources, and not for a build, only where ts-jest has set this.
process.env.TS_JEST ??= '1';

let current: { config: object; compiler: Compiler } | undefined;

/** Jest makes the config anew for each run of its watch mode, and for each file that a worker gets. */
function compilerFor(config: object): Compiler {
  if (current?.config === config) return current.compiler;
  if (current) forgetSettings();
  current = { config, compiler: new Compiler() };
  return current.compiler;
}

/** For the coverage of a file that no test loads, Jest asks for an ES module, in which other statements would count. */
function asInTests(file: string, options: Options): Options {
  const { config, instrument, supportsStaticESM } = options;
  if (!instrument || !supportsStaticESM || !['.ts', '.tsx'].includes(extname(file))) return options;
  const isEsm = config.extensionsToTreatAsEsm?.includes(extname(file)) || buildOf(dirname(file)).isEsm;
  return isEsm ? options : { ...options, supportsStaticESM: false, supportsDynamicImport: false };
}

function compiled(source: string, file: string, options: Options): Output {
  if (!needsCompiling(file)) return { code: source };
  return compilerFor(options.config).compile(file, source, {
    format: options.supportsStaticESM ? 'module' : 'commonjs',
    hasImport: !!options.supportsDynamicImport,
  });
}

/** Jest 29 gives an ES module only its URL. */
function withOwnPath(file: string, output: Output): Output {
  if (!/\bimport\.meta\.(dirname|filename)\b/.test(output.code)) return output;
  const line = `Object.assign(import.meta, ${JSON.stringify({ filename: file, dirname: dirname(file) })});`;
  // JavaScript has no map, and its lines must stay.
  return output.map ? withLineAbove(line, output) : { code: line + output.code };
}

/** Jest takes every TypeScript file for an ES module, also that of a CommonJS package in the same workspace. */
function withCommonJsNames(file: string, output: Output): Output {
  if (!needsCompiling(file) || file.endsWith('.mts') || buildOf(dirname(file)).isEsm) return output;
  const values = {
    __filename: JSON.stringify(file),
    __dirname: JSON.stringify(dirname(file)),
    require: '$createRequire(import.meta.url)',
  };
  const declarations = Object.entries(values)
    .filter(([name]) => output.code.includes(name) && !output.code.includes(`const ${name} `))
    .map(([name, value]) => `const ${name} = ${value};`);
  if (declarations.length === 0) return output;
  const line = `import { createRequire as $createRequire } from 'node:module'; ${declarations.join(' ')}`;
  return withLineAbove(line, output);
}

export default {
  getCacheKey(source: string, file: string, given: Options): string {
    const options = asInTests(file, given);
    const { code, map = '' } = compiled(source, file, options);
    const { instrument, supportsStaticESM, supportsDynamicImport } = options;
    return hashOf([file, instrument, supportsStaticESM, supportsDynamicImport, code, map].join());
  },
  process(source: string, file: string, given: Options): { code: string; map?: object } {
    const options = asInTests(file, given);
    // Jest makes no map for what it instruments, unless it is given one.
    const needsMap =
      options.instrument && !needsCompiling(file) && !source.includes('sourceMappingURL=data:');
    const own = needsMap ? mappedToItself(file, { code: source }) : compiled(source, file, options);
    const output = options.supportsStaticESM
      ? withCommonJsNames(file, withOwnPath(file, own))
      : asCommonJs(file, own, buildOf(options.config.rootDir), {
          hasImport: !!options.supportsDynamicImport,
        });
    return {
      // The instrumenter reads the map in the code too, and else the lines of a stack would be those of its input.
      code: isInPackage(file) ? output.code : inlined(output),
      // Coverage ignores a map that is a string.
      map: output.map ? JSON.parse(output.map) : undefined,
    };
  },
};
