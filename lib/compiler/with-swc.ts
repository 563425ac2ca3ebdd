import { createRequire } from 'node:module';
import { join } from 'node:path';
import { TestbedError } from '../core/errors.js';
import { installLine } from '../project/package-manager.js';
import { packageFolder } from '../project/installed.js';
import type { Build } from './build.js';
import type { Output, Target } from './output.js';

type Options = Record<string, unknown>;

const isPlain = (value: unknown): value is Options => value?.constructor === Object;

function merged(base: Options, over: Options): Options {
  const entries = Object.entries(over).map(([key, value]) => {
    const inner = base[key];
    return [key, isPlain(inner) && isPlain(value) ? merged(inner, value) : value];
  });
  return { ...base, ...Object.fromEntries(entries) };
}

/** The options that `nest build` gives swc where .swcrc is silent. */
const NEST_DEFAULTS = {
  jsc: {
    target: 'es2021',
    parser: { syntax: 'typescript', decorators: true, dynamicImport: true },
    transform: { legacyDecorator: true, decoratorMetadata: true, useDefineForClassFields: false },
    keepClassNames: true,
  },
};

export function runSwc(root: string, source: string, options: Options): Output {
  if (!packageFolder('@swc/core', root)) {
    throw new TestbedError(
      `cannot compile ${String(options.filename)}: the project needs @swc/core, or a TypeScript before version 7.\n` +
        `Run: ${installLine('@swc/core')}`,
    );
  }
  const swc: { transformSync(source: string, options: Options): Output } = createRequire(
    join(root, 'package.json'),
  )('@swc/core');
  return swc.transformSync(source, { ...options, cwd: root, swcrc: false, configFile: false });
}

export function compileWithSwc(file: string, source: string, build: Build, target: Target): Output {
  const { $schema: _, test: _test, exclude: _exclude, ...own } = [build.swc].flat()[0] as Options;
  const { noInterop, importInterop } = (own.module ?? {}) as Options;
  const options = merged(merged(NEST_DEFAULTS, own), {
    filename: file,
    sourceMaps: true,
    minify: false,
    jsc: {
      // The runner finds the aliases.
      baseUrl: undefined,
      paths: undefined,
      parser: { tsx: file.endsWith('x') },
      transform: { hidden: { jest: target.format === 'commonjs' } },
      // Only where it is needed, as an older swc refuses the option.
      experimental: /\bwith\s*\{\s*type:/.test(source) ? { keepImportAttributes: true } : {},
    },
  });
  const module =
    target.format === 'module'
      ? { type: 'es6' }
      : { type: 'commonjs', noInterop, importInterop, ignoreDynamic: target.hasImport };
  return runSwc(build.root, source, { ...options, module });
}
