import { createRequire } from 'node:module';
import { join, resolve } from 'node:path';
import type TypeScript from 'typescript';
import type { Inputs } from '../node/inputs.js';
import type { Build } from './build.js';
import { hashOf, remembered } from './cache.js';
import { isTestFile, needsCompiling, type Target } from './output.js';

export const loadTypeScript = (folder: string): typeof TypeScript => createRequire(join(folder, 'x'))(folder);

/** One file's code and its source map, whatever the project's build writes. Types are not checked. */
const EMIT: TypeScript.CompilerOptions = {
  noCheck: true,
  noEmit: false,
  noEmitOnError: false,
  emitDeclarationOnly: false,
  declaration: false,
  declarationMap: false,
  composite: false,
  incremental: false,
  outFile: undefined,
  sourceMap: true,
  inlineSourceMap: false,
  sourceRoot: undefined,
  mapRoot: undefined,
  emitBOM: false,
  newLine: 1,
  // A test file is compiled without types, and so reads a const enum at run time.
  preserveConstEnums: true,
};

/** TypeScript's own reading of the tsconfig, from the texts that the key of the build was made of. */
function parse(
  ts: typeof TypeScript,
  { parsed }: Build,
  { listsFiles }: { listsFiles: boolean },
): TypeScript.ParsedCommandLine | undefined {
  if (!parsed) return undefined;
  return ts.getParsedCommandLineOfConfigFile(parsed.file, undefined, {
    ...ts.sys,
    readFile: (file) => parsed.texts[file] ?? ts.sys.readFile(file),
    readDirectory: listsFiles ? ts.sys.readDirectory : (): string[] => [],
    onUnRecoverableConfigFileDiagnostic(): void {},
  });
}

/** The options that a tsconfig leaves out, where the TypeScript that is used would fill in other values than the build. */
function defaultsOf(
  ts: typeof TypeScript,
  own: TypeScript.CompilerOptions,
  { isNative, isEsm, tsconfig }: Build,
): TypeScript.CompilerOptions {
  const { ModuleKind, ScriptTarget } = ts;
  if (isNative) return { target: ScriptTarget.ES2022, esModuleInterop: true, strict: true };
  if (own.module === ModuleKind.NodeNext) return { target: ScriptTarget.ESNext, esModuleInterop: true };
  if (ModuleKind[own.module ?? 0]?.startsWith('Node'))
    return { target: ScriptTarget.ES2022, esModuleInterop: true };
  if (!tsconfig) return { target: ScriptTarget.ES2022 };
  if (parseInt(ts.version) >= 6) return {};
  // A tsconfig with no target, which would mean ES5, is that of a bundler. ES modules import a default as Node does.
  const isBundled =
    own.moduleResolution !== undefined && own.moduleResolution === ts.ModuleResolutionKind.Bundler;
  return {
    target: ScriptTarget.ES2021,
    esModuleInterop: (isEsm && own.module !== ModuleKind.CommonJS) || isBundled,
  };
}

function moduleOptions(
  ts: typeof TypeScript,
  own: TypeScript.CompilerOptions,
  { isEsm }: Build,
  { format, hasImport }: Target,
): TypeScript.CompilerOptions {
  const { ModuleKind, ModuleResolutionKind } = ts;
  const followsNode = ModuleKind[own.module ?? 0]?.startsWith('Node');
  if (followsNode && hasImport && format === 'commonjs' && !isEsm) return {};
  // Only Preserve keeps an `import x = require()`.
  const module = format === 'commonjs' ? ModuleKind.CommonJS : (ModuleKind.Preserve ?? ModuleKind.ESNext);
  // What the project's own `module` implies has to stay.
  if (followsNode)
    return { module, moduleResolution: ModuleResolutionKind.Bundler ?? ModuleResolutionKind.NodeJs };
  const implied = parseInt(ts.version) < 6 ? ModuleResolutionKind.NodeJs : undefined;
  return { module, moduleResolution: own.moduleResolution ?? implied };
}

/** The options with which TypeScript makes what the build makes, in the format that the runner wants. */
export function optionsOf(ts: typeof TypeScript, build: Build, target: Target): TypeScript.CompilerOptions {
  const own = parse(ts, build, { listsFiles: false })?.options ?? {};
  const given = Object.fromEntries(Object.entries(own).filter(([, value]) => value !== undefined));
  return { ...defaultsOf(ts, own, build), ...given, ...moduleOptions(ts, own, build, target), ...EMIT };
}

const isRoot = (file: string): boolean => needsCompiling(file) && !isTestFile(file);

function candidatesIn(folder: string, skipped: string | undefined, inputs: Inputs): string[] {
  if (folder === skipped) return [];
  return inputs.list(folder).flatMap((name) => {
    if (name.startsWith('.') || name === 'node_modules/') return [];
    const path = resolve(folder, name);
    if (name.endsWith('/')) return candidatesIn(path, skipped, inputs);
    return isRoot(name) ? path : [];
  });
}

/** The TypeScript files that the tsconfig includes, but for tests. TypeScript is asked again only when there are others. */
export function rootFilesOf(build: Build, typescript: string): string[] {
  const { folders, outDir } = remembered(`included ${build.tsconfig}`, build.key, () => {
    const parsed = parse(loadTypeScript(typescript), build, { listsFiles: false });
    const output = parsed?.options.outDir;
    return { folders: Object.keys(parsed?.wildcardDirectories ?? {}), outDir: output && resolve(output) };
  });
  const candidates = remembered(`candidates ${build.tsconfig}`, build.key, (inputs) =>
    hashOf(folders.flatMap((folder) => candidatesIn(resolve(folder), outDir, inputs)).join()),
  );
  return remembered(`roots ${build.tsconfig}`, build.key + candidates, () => {
    const files = parse(loadTypeScript(typescript), build, { listsFiles: true })?.fileNames ?? [];
    return files.filter(isRoot).map((file) => resolve(file));
  });
}
