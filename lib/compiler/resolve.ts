import { existsSync, realpathSync } from 'node:fs';
import { isBuiltin } from 'node:module';
import { dirname, isAbsolute, join, resolve } from 'node:path';
import { findUp, foldersUpFrom, packageFolder } from '../project/installed.js';
import { layoutsWith, sourcePathsOf } from './build-output.js';
import { buildOf, type Build } from './build.js';
import { needsCompiling } from './output.js';
import { entriesOf } from './package-entries.js';
import { isFile } from './tsconfig.js';

const EXTENSIONS = ['.ts', '.tsx', '.js', '.jsx', '.json'];

/** The native one is several times as quick, but on Windows it also changes the drive of a path. */
const realPath = process.platform === 'win32' ? realpathSync : realpathSync.native;

/** The packages that are known to be installed ones. Most imports are of these. */
const installed = new WeakMap<Build, Set<string>>();

export const isInPackage = (path: string): boolean => /[\\/]node_modules([\\/]|$)/.test(path);

/** What a path in an import may stand for, the likeliest first. */
function* filesFor(path: string): Generator<string> {
  // A declaration has no code. That is beside it.
  const code = path.replace(/\.d\.ts$/, '.js');
  if (/\.[cm]?jsx?$/.test(code)) yield* ['ts', 'tsx'].map((kind) => code.replace(/jsx?$/, kind));
  yield code;
  yield* EXTENSIONS.map((extension) => code + extension);
  if (!isFile(join(code, 'package.json'))) yield* EXTENSIONS.map((each) => join(code, `index${each}`));
}

function firstFile(paths: string[]): string | undefined {
  for (const path of paths) for (const file of filesFor(path)) if (isFile(file)) return realPath(file);
  return undefined;
}

/**
 * The file at a path, or its source if a package in `homes` builds it: a build may be old, or missing.
 * JavaScript is taken for the source of a file that exists only on the word of a tsconfig.
 */
function sourceAt(path: string, homes: () => string[]): string | undefined {
  const own = firstFile([path]);
  if (own && needsCompiling(own)) return own;
  const sources = homes().flatMap((home) => {
    const mayBeAnyFile = !own || layoutsWith(path, home).length > 0;
    const files = sourcePathsOf(path, home).flatMap((each) => firstFile([each]) ?? []);
    return files.filter((file) => file !== own && (mayBeAnyFile || needsCompiling(file)));
  });
  return sources[0] ?? own;
}

/** The nearest folders that may be the package of a path. Two may lie in its output, as dist/cjs and dist do. */
const homesOf = (path: string): string[] =>
  foldersUpFrom(dirname(path))
    .filter((folder) =>
      ['package.json', 'tsconfig.json', 'src'].some((name) => existsSync(join(folder, name))),
    )
    .slice(0, 3);

/** Under the conditions of the app's own build first. An import that is compiled to a require() needs the others. */
function conditionsOf({ isEsm, parsed }: Build, ofRunner: readonly string[]): string[][] {
  const formats = isEsm ? ['import', 'require'] : ['require', 'import'];
  const given = ofRunner.filter((each) => !formats.includes(each));
  const ofSources = ['source', ...(parsed?.config.compilerOptions?.customConditions ?? [])];
  return [...formats.map((format) => [format]), ofSources].map((own) => ['node', ...given, ...own]);
}

/** The file that the package.json in `home` gives for a request. */
function entryOf(home: string, request: string, conditions: string[][]): string | undefined {
  for (const entry of conditions.flatMap((each) => entriesOf(home, request, each))) {
    if (!entry.startsWith('.')) return resolveSource(entry, home);
    const file = sourceAt(resolve(home, entry), () => [home]);
    if (file) return file;
  }
  // A bundle may have any name.
  return request === '' ? firstFile([join(home, 'src/index')]) : undefined;
}

/** The source of what a package of the workspace exports. */
function inWorkspace(name: string, folder: string, build: Build, conditions: string[][]): string | undefined {
  const parts = name.split('/');
  const packageName = parts.splice(0, name.startsWith('@') ? 2 : 1).join('/');
  // A checkout of the library that is linked into a project has sources too, which only its own build can compile.
  if (packageName === 'nest-testbed' || installed.get(build)?.has(packageName)) return undefined;
  const home = packageFolder(packageName, folder) ?? (packageName === build.name ? build.root : undefined);
  if (home && isInPackage(home))
    installed.set(build, (installed.get(build) ?? new Set<string>()).add(packageName));
  if (!home || isInPackage(home)) return undefined;
  const file = entryOf(home, parts.join('/'), conditions);
  const isRunnersOwn = file && !needsCompiling(file) && isEntry(file, home, parts.join('/'), conditions);
  return isRunnersOwn ? undefined : file;
}

const isEntry = (file: string, home: string, request: string, [own = []]: string[][]): boolean =>
  firstFile(entriesOf(home, request, own).map((entry) => resolve(home, entry))) === file;

const isInstalled = (name: string, folder: string): boolean =>
  !!findUp(
    ['/package.json', '/index.js', '.js'].map((end) => join('node_modules', name + end)),
    folder,
  );

function aliased(name: string, folder: string, { aliases, parsed }: Build): string | undefined {
  const baseUrl = parsed?.config.compilerOptions?.baseUrl;
  const underBase = parsed && baseUrl && resolve(dirname(parsed.file), baseUrl, name);
  for (const path of aliases(name).map((each) => resolve(each))) {
    if (path === underBase || isInPackage(path)) continue;
    const file = sourceAt(path, () => homesOf(path));
    if (file) return file;
  }
  const file = underBase ? firstFile([underBase]) : undefined;
  // As in Nest's build, a package comes before a file of the same name under `baseUrl`.
  return file && !isInstalled(name, folder) ? file : undefined;
}

/**
 * The file of the project that an import in `folder` means. All else is for the runner to find.
 * `conditions` are those that the runner has for the entries of a package.json.
 */
export function resolveSource(
  name: string,
  folder: string,
  conditions: readonly string[] = [],
): string | undefined {
  if (isInPackage(folder) || isBuiltin(name)) return undefined;
  if (/^\.\.?(\/|$)/.test(name) || isAbsolute(name))
    return firstFile([resolve(folder, name) + (/(^|\/)\.{0,2}$/.test(name) ? '/' : '')]);
  const build = buildOf(folder);
  const isOwnName = name.startsWith('#');
  // A test that imports the build by its path gets all of it.
  if (isOwnName && folder !== build.root && layoutsWith(folder, build.root).length > 0) return undefined;
  const all = conditionsOf(build, conditions);
  return (
    aliased(name, folder, build) ??
    (isOwnName ? entryOf(build.root, name, all) : inWorkspace(name, folder, build, all))
  );
}
