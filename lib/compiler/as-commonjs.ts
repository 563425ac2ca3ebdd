// Jest, as most projects run it, loads neither an ES module nor an import(), although Node does both.
import { parse, type ImportSpecifier } from 'es-module-lexer/minimal';
import type { Build } from './build.js';
import type { Output } from './output.js';
import { chained, mappedTo, withLineAbove } from './source-map.js';
import { loadTypeScript } from './typescript-settings.js';
import { runSwc } from './with-swc.js';

const IMPORT_META = -2;
const STATIC = -1;

/** Each name has the length of what it replaces, so that columns stay. */
const [LOAD, META] = ['$imprt', '$importMeta'];
const CONVERTED = `Symbol.for('nest-testbed.converted')`;

// To Node, a CommonJS module is its own default. A package's CommonJS build is not, where it stands for an ES module.
const INTEROP = `
function $isEs(m) { return m && m.__esModule && ('default' in m || m[${CONVERTED}]); }
function $default(m) { return $isEs(m) ? m : { default: m }; }
function $star(m) {
  if ($isEs(m)) return m;
  var all = { default: m };
  if (Object(m) === m) for (let key of Object.getOwnPropertyNames(m))
    if (key !== 'default') Object.defineProperty(all, key, { get: () => m[key], enumerable: true });
  return all;
}
function $require(name) {
  return module.require(String(name).startsWith('file:') ? module.require('node:url').fileURLToPath(name) : name);
}
function ${LOAD}(name) { return Promise.resolve().then(() => $star($require(name))); }`;

const META_OBJECT =
  `{ url: require('node:url').pathToFileURL(__filename).href, filename: __filename, dirname: __dirname, ` +
  `resolve: (name) => require('node:url').pathToFileURL(require.resolve(name)).href }`;

/** The two ways in which CommonJS code hides an import() from its compiler. */
const HIDDEN_IMPORTS: Array<[RegExp, string]> = [
  [
    /(?:new\s+)?\bFunction\(\s*(?:['"`](\w+)['"`]\s*,\s*)?(['"`])(return (?:await )?import\([^\\\n$]*?\));?\2\s*,?\s*\)/g,
    '(function ($1) { $3 })',
  ],
  [/(?<![\w.])eval\(\s*(['"`])(import\([^\\\n$]*?\));?\1\s*,?\s*\)/g, '$2'],
];

function scan(code: string): { imports: readonly ImportSpecifier[]; isEsm: boolean } {
  try {
    const [imports, exports] = parse(code);
    const isEmpty = /^export\s*\{\s*\};?\s*$/m.test(code) && !/\b(exports|require)\b/.test(code);
    return { imports, isEsm: isEmpty || exports.length > 0 || imports.some(({ d }) => d < 0) };
  } catch {
    return { imports: [], isEsm: false }; // The runner says what is wrong with it.
  }
}

/** Puts our names in place of `import(` and `import.meta`, and marks the names of static imports. */
function rewritten(
  code: string,
  imports: readonly ImportSpecifier[],
  { hasImport }: { hasImport: boolean },
): string {
  let [result, done] = ['', 0];
  for (const { d, ss, s, e } of imports.toSorted((a, b) => a.s - b.s)) {
    if (d >= 0 && hasImport) continue;
    const [from, to, text] =
      d === IMPORT_META ? [s, e, META] : d === STATIC ? [s, s, LOAD] : [ss, ss + 6, LOAD];
    result += code.slice(done, from) + text;
    done = to;
  }
  return result + code.slice(done);
}

function convert(file: string, code: string, build: Build): Output {
  if (!build.typescript) {
    const options = { filename: file, sourceMaps: true, inputSourceMap: false };
    return runSwc(build.root, code, { ...options, module: { type: 'commonjs' }, jsc: { target: 'esnext' } });
  }
  const ts = loadTypeScript(build.typescript);
  const compilerOptions = {
    module: ts.ModuleKind.CommonJS,
    target: ts.ScriptTarget.ESNext,
    esModuleInterop: true,
    sourceMap: true,
  };
  const { outputText, sourceMapText } = ts.transpileModule(code, { fileName: 'module.js', compilerOptions });
  return {
    code: outputText
      .replace('(this && this.__importDefault)', '$default')
      .replace('(this && this.__importStar)', '$star'),
    map: sourceMapText,
  };
}

/** The lines after each of them stay where they are. */
function withHiddenImportsShown(code: string): string {
  return HIDDEN_IMPORTS.reduce(
    (result, [pattern, text]) =>
      result.replace(pattern, (call) => call.replace(pattern, text) + call.replace(/[^\n]/g, '')),
    code,
  );
}

export const mayNeedConverting = (code: string): boolean =>
  /(^|[;}])\s*(import\s*["'*{]|import\s+[\w$]+\s*(,|from)|export\s*[*{]|export\s+(default|const|let|var|class|function|async)\b)|\bimport\s*(\(|\.meta)/m.test(
    code,
  );

/** JavaScript of any kind, as CommonJS. */
export function asCommonJs(
  file: string,
  output: Output,
  build: Build,
  { hasImport }: { hasImport: boolean },
): Output {
  if (!mayNeedConverting(output.code)) return output;
  const plain = hasImport ? output.code : withHiddenImportsShown(output.code);
  const { imports, isEsm } = scan(plain);
  if (!isEsm && (hasImport || imports.length === 0)) return output;
  const code = rewritten(plain, imports, { hasImport });
  if (!isEsm) return { ...output, code: code + INTEROP };
  const converted = mappedTo(file, output.code, convert(file, code.replace(/^#!/, '//'), build));
  const body = converted.code
    .replace(/\brequire\((["'])\$imprt/g, '$$require($1')
    .replace(/^\/\/# sourceMappingURL=.*/m, '');
  // An ES module may declare `require`, `module` or `__dirname` itself, so it gets a scope of its own.
  return withLineAbove(
    `var ${META} = ${META_OBJECT}; exports[${CONVERTED}] = true; (function () {`,
    chained(output, { ...converted, code: `${body}\n})();${INTEROP}` }),
  );
}
