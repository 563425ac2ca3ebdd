// Which tsconfig of a package makes a built file, and from which source.
import { existsSync, readdirSync } from 'node:fs';
import { basename, dirname, join, relative, resolve, sep } from 'node:path';
import { foldersUpFrom } from '../project/installed.js';
import { isWithin } from './build-command.js';
import { isFile, readTsconfig, type Tsconfig } from './tsconfig.js';

/** The usual names of the tsconfig of a build, the likeliest first. */
export const TSCONFIGS = [
  'tsconfig.app.json',
  'tsconfig.lib.json',
  'tsconfig.build.json',
  'tsconfig.json',
  'tsconfig.base.json',
];

const BUNDLE_FOLDERS = new Set(['dist', 'build', 'lib', 'out']);
const SOURCE_FOLDERS = ['src', 'source', 'lib'];

interface Layout {
  tsconfig: Tsconfig;
  outDir: string;
}

/** By the folder of the package. */
export const layouts = new Map<string, Layout[]>();

function likelihood(file: string): number {
  const usual = TSCONFIGS.indexOf(basename(file));
  if (usual >= 0) return usual;
  return TSCONFIGS.length + (/\b(test|spec|e2e|eslint|types)\b/.test(basename(file)) ? 1 : 0);
}

/** A file that the build does not use may be broken. */
function readable(file: string): Tsconfig | undefined {
  try {
    return readTsconfig(file);
  } catch {
    return undefined;
  }
}

/** Those in a package's folder and its src/, and those that they refer to. */
function tsconfigsOf(home: string): Tsconfig[] {
  const named = [home, join(home, 'src')].filter(existsSync).flatMap((folder) =>
    readdirSync(folder)
      .filter((name) => /^tsconfig.*\.json$/.test(name))
      .map((name) => join(folder, name)),
  );
  const files = new Set(named.toSorted((a, b) => likelihood(a) - likelihood(b)));
  const found: Tsconfig[] = [];
  for (const file of files) {
    const tsconfig = readable(file);
    if (tsconfig) found.push(tsconfig);
    for (const { path } of tsconfig?.config.references ?? []) {
      const target = resolve(dirname(file), path);
      if (isWithin(target, home)) files.add(isFile(target) ? target : join(target, 'tsconfig.json'));
    }
  }
  return found;
}

/** The layouts whose output has a path. That of the deepest folder is first, as dist/cjs says more than dist. */
export function layoutsWith(path: string, home: string): Layout[] {
  const all =
    layouts.get(home) ??
    tsconfigsOf(home).flatMap((tsconfig) => {
      const { outDir, declarationDir } = tsconfig.config.compilerOptions ?? {};
      const folders = new Set([outDir, declarationDir].filter((each) => each !== undefined));
      return Array.from(folders, (each) => ({ tsconfig, outDir: resolve(dirname(tsconfig.file), each) }));
    });
  layouts.set(home, all);
  return all
    .filter(({ outDir }) => isWithin(path, outDir) && (outDir !== home || path !== home))
    .toSorted((a, b) => b.outDir.length - a.outDir.length);
}

/** Without `rootDir`, TypeScript takes the folder that all files of the program have in common, or the tsconfig's. */
function rootsOf({ file, config: { compilerOptions, include = [], files = [] } }: Tsconfig): string[] {
  const folder = dirname(file);
  if (compilerOptions?.rootDir) return [resolve(folder, compilerOptions.rootDir)];
  const starts = [...include, ...files].map((pattern) => resolve(folder, pattern.replace(/[^/]*[*?].*/, '')));
  return [...starts, folder, join(folder, 'src')].flatMap((start) =>
    foldersUpFrom(start).filter((each) => isWithin(each, dirname(dirname(folder)))),
  );
}

/** A bundler has no tsconfig that says so, but dist/cjs/a.js is usually made from src/a.ts. */
function byConvention(path: string, home: string): string[] {
  const [top = '', ...rest] = relative(home, path).split(sep);
  if (!BUNDLE_FOLDERS.has(top)) return [];
  const isFormat = /^(cjs|commonjs|esm?\d*|mjs|module|main|node|types|src)$/.test(rest[0] ?? '');
  const inner = isFormat ? [rest, rest.slice(1)] : [rest];
  return SOURCE_FOLDERS.filter((folder) => folder !== top).flatMap((folder) =>
    inner.map((parts) => join(home, folder, ...parts)),
  );
}

/** Where the source of a path in the output of the package in `home` may be, the likeliest first. */
export function sourcePathsOf(path: string, home: string): string[] {
  const declared = layoutsWith(path, home).flatMap(({ tsconfig, outDir }) =>
    rootsOf(tsconfig).map((root) => join(root, relative(outDir, path))),
  );
  return [...new Set([...declared, ...byConvention(path, home)])].flatMap((each) => {
    const code = each.replace(/\.d\.([cm]?)ts$/, '.$1js');
    return [code, code.replace(/(\.(cjs|esm?|umd))?\.[cm]?js$/, '.js')];
  });
}
