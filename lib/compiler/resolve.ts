import { realpathSync } from 'node:fs';
import { isBuiltin } from 'node:module';
import { isAbsolute, join, resolve } from 'node:path';
import { findUp, packageFolder } from '../project/installed.js';
import { readJson } from '../project/read-json.js';
import { buildOf } from './build.js';
import { isFile } from './tsconfig.js';

const EXTENSIONS = ['.ts', '.tsx', '.js', '.jsx', '.json'];

export const isInPackage = (path: string): boolean => /[\\/]node_modules([\\/]|$)/.test(path);

const inSources = (built: string): string =>
  built.replace(/^(.*[\\/])(dist|build|lib|out)([\\/]src)?(?=[\\/])/, '$1src').replace(/\.[cm]js$/, '.js');

/** What a path in an import may stand for, the likeliest first. */
function filesFor(path: string): string[] {
  // A declaration has no code. That is beside it, or in the sources of a package that has not been built.
  if (path.endsWith('.d.ts')) {
    const stem = path.slice(0, -'.d.ts'.length);
    return [`${stem}.js`, `${inSources(stem)}.ts`];
  }
  return [
    ...(/\.[cm]?jsx?$/.test(path) ? ['ts', 'tsx'].map((kind) => path.replace(/jsx?$/, kind)) : []),
    path,
    ...EXTENSIONS.map((extension) => path + extension),
    ...(isFile(join(path, 'package.json')) ? [] : EXTENSIONS.map((each) => join(path, `index${each}`))),
  ];
}

/** The paths that `paths` gives for a name: those of the same name, or else of the longest prefix. */
function aliased(name: string, paths: Record<string, string[]>): string[] {
  if (Object.hasOwn(paths, name)) return paths[name]!;
  const [match] = Object.entries(paths)
    .map(([pattern, targets]) => ({ parts: pattern.split('*') as [string, string?], targets }))
    .filter(({ parts: [start, end] }) => end !== undefined && name.startsWith(start) && name.endsWith(end))
    .toSorted((a, b) => b.parts[0].length - a.parts[0].length);
  if (!match) return [];
  const middle = name.slice(match.parts[0].length, name.length - match.parts[1]!.length);
  return match.targets.map((target) => target.replace('*', () => middle));
}

/** The paths in an entry of a package's `exports`, under all of its conditions. */
const leavesOf = (entry: unknown): string[] =>
  typeof entry === 'string' ? [entry] : Object.values(entry ?? {}).flatMap(leavesOf);

/** The sources of a package of the workspace, where the file that it exports has not been built. */
function unbuilt(name: string, folder: string): string[] {
  const [, packageName = '', subpath = ''] = /^((?:@[^/]+\/)?[^/]*)(.*)/.exec(name) ?? [];
  const home = packageFolder(packageName, folder);
  if (!home || isInPackage(home)) return [];
  const { exports, main } =
    readJson<{ exports: Record<string, unknown>; main: string }>(join(home, 'package.json')) ?? {};
  const entries = Object.keys(exports ?? {})[0]?.startsWith('.') ? exports! : { '.': exports ?? main };
  const byPath = Object.entries(entries).map(([path, entry]) => [path, leavesOf(entry)]);
  const targets = aliased(`.${subpath}`, Object.fromEntries(byPath))
    .filter((target) => !target.endsWith('.d.ts'))
    .map((target) => join(home, target));
  return targets.flatMap(filesFor).some(isFile) ? [] : targets.map(inSources);
}

const isInstalled = (name: string, folder: string): boolean =>
  !!findUp(
    ['/package.json', '/index.js', '.js'].map((end) => join('node_modules', name + end)),
    folder,
  );

/** The file of the project that an import in `folder` means. All else is for the runner to find. */
export function resolveSource(name: string, folder: string): string | undefined {
  if (isInPackage(folder) || isBuiltin(name)) return undefined;
  const first = (paths: string[]): string | undefined => {
    const file = paths.flatMap(filesFor).find(isFile);
    return file && realpathSync(file);
  };
  if (/^\.\.?(\/|$)/.test(name) || isAbsolute(name))
    return first([resolve(folder, name) + (/(^|\/)\.{0,2}$/.test(name) ? '/' : '')]);
  const { baseUrl, paths = {} } = buildOf(folder).options;
  const underBase = baseUrl && first([join(baseUrl, name)]);
  return (
    first(aliased(name, paths).filter((target) => !isInPackage(target))) ??
    // As in Nest's build, a package comes before a file of the same name under `baseUrl`.
    (underBase && !isInstalled(name, folder) ? underBase : first(unbuilt(name, folder)))
  );
}
