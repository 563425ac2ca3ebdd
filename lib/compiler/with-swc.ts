import { createRequire } from 'node:module';
import { basename, dirname, join } from 'node:path';
import { TestbedError } from '../core/errors.js';
import { installLine } from '../project/package-manager.js';
import { buildOf, type Build } from './build.js';
import { hasCoverageHint, type Output, type Target } from './output.js';
import { withPlainExports } from './swc-exports.js';
import { merged, type SwcOptions } from './swc-options.js';

interface Swc {
  transformSync(source: string, options: SwcOptions): Output;
}

function loadSwc(folder: string | undefined, file: unknown): Swc {
  if (!folder) {
    throw new TestbedError(
      `cannot compile ${String(file)}: the project needs @swc/core, or a TypeScript before version 7.\n` +
        `Run: ${installLine('@swc/core')}`,
    );
  }
  const load = createRequire(join(folder, 'package.json'));
  return basename(dirname(folder)) === '@rspack' ? load('@rspack/core').experiments.swc : load(folder);
}

function transform({ swcPackage, root }: Build, source: string, options: SwcOptions): Output {
  const swc = loadSwc(swcPackage, options.filename);
  const { code, map } = swc.transformSync(source, { ...options, cwd: root, swcrc: false, configFile: false });
  return { code, map };
}

export const runSwc = (root: string, source: string, options: SwcOptions): Output =>
  transform(buildOf(root), source, options);

export function compileWithSwc(file: string, source: string, build: Build, target: Target): Output {
  const options = merged(build.swc ?? {}, {
    filename: file,
    sourceMaps: true,
    inputSourceMap: false,
    minify: false,
    jsc: {
      // The runner finds the aliases.
      baseUrl: undefined,
      paths: undefined,
      preserveAllComments: hasCoverageHint(source),
      parser: { tsx: file.endsWith('x') },
      transform: { hidden: { jest: target.format === 'commonjs' } },
      // Only where it is needed, as an older swc refuses the option.
      experimental: /\bwith\s*\{\s*type:/.test(source) ? { keepImportAttributes: true } : {},
    },
  });
  if (target.format === 'module') return transform(build, source, { ...options, module: { type: 'es6' } });
  const { noInterop, importInterop } = options.module ?? {};
  const module = { type: 'commonjs', noInterop, importInterop, ignoreDynamic: target.hasImport };
  return withPlainExports(transform(build, source, { ...options, module }), source);
}
