import type { CompilerOptions } from './tsconfig.js';

type Options = Record<string, unknown>;

export interface SwcOptions extends Options {
  jsc?: Options & { baseUrl?: string; paths?: Record<string, string[]> };
  module?: Options;
}

const isPlain = (value: unknown): value is Options =>
  typeof value === 'object' && value !== null && !Array.isArray(value);

export function merged(base: SwcOptions, over: SwcOptions): SwcOptions {
  const entries = Object.entries(over).map(([key, value]) => {
    const inner = base[key];
    return [key, isPlain(inner) && isPlain(value) ? merged(inner, value) : value];
  });
  return { ...base, ...Object.fromEntries(entries) };
}

/** What `nest build` gives rspack's loader, which reads no .swcrc. Unlike the swc builder, it defines class fields. */
export const RSPACK_OPTIONS: SwcOptions = {
  jsc: {
    target: 'es2021',
    parser: { syntax: 'typescript', decorators: true },
    transform: { legacyDecorator: true, decoratorMetadata: true },
  },
};

/** What `nest build` gives swc where .swcrc is silent. */
const NEST_DEFAULTS = merged(RSPACK_OPTIONS, {
  jsc: {
    parser: { dynamicImport: true },
    transform: { useDefineForClassFields: false },
    keepClassNames: true,
  },
});

export function nestOptions(swcrc: SwcOptions | SwcOptions[]): SwcOptions {
  const { $schema: _schema, test: _test, exclude: _exclude, ...own } = [swcrc].flat()[0] ?? {};
  return merged(NEST_DEFAULTS, own);
}

/** The first year of the language that has class fields. */
const FIELDS_YEAR = 2022;

function yearOf(target = 'esnext'): number {
  if (['es3', 'es5', 'es6'].includes(target)) return 2015;
  return Number(target.slice('es'.length)) || Infinity;
}

function jsxOptions({ jsx, jsxFactory, jsxFragmentFactory, jsxImportSource }: CompilerOptions): Options {
  if (!jsx?.startsWith('react-jsx')) return { pragma: jsxFactory, pragmaFrag: jsxFragmentFactory };
  return { runtime: 'automatic', importSource: jsxImportSource, development: jsx === 'react-jsxdev' };
}

/** The options with which swc emits what TypeScript 7 emits for a tsconfig. */
export function optionsLikeTsc(options: CompilerOptions): SwcOptions {
  const year = yearOf(options.target);
  return {
    jsc: {
      // Later years have no new syntax that Node lacks, and an older swc does not know their names.
      target: `es${Math.min(year, FIELDS_YEAR)}`,
      parser: { syntax: 'typescript', decorators: true },
      keepClassNames: true,
      transform: {
        ...(options.experimentalDecorators
          ? { legacyDecorator: true, decoratorMetadata: !!options.emitDecoratorMetadata }
          : { decoratorVersion: '2022-03' }),
        useDefineForClassFields: options.useDefineForClassFields ?? year >= FIELDS_YEAR,
        verbatimModuleSyntax: options.verbatimModuleSyntax,
        react: jsxOptions(options),
      },
    },
    module: { noInterop: options.esModuleInterop === false },
  };
}
