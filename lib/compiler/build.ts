import { existsSync, readdirSync, statSync } from 'node:fs';
import { basename, dirname, join, resolve } from 'node:path';
import { findUp, installedVersion, packageFolder } from '../project/installed.js';
import { readJson } from '../project/read-json.js';
import { buildCommandOf, type BuildCommand, type CompilerPlugin } from './build-command.js';
import { layouts, layoutsWith, TSCONFIGS } from './build-output.js';
import { hashOf } from './cache.js';
import { entriesOf } from './package-entries.js';
import { nestOptions, optionsLikeTsc, RSPACK_OPTIONS, type SwcOptions } from './swc-options.js';
import { aliasesOf, isFile, readSettings, readTsconfig, type Tsconfig } from './tsconfig.js';

/** How a project's own build compiles the files of one folder. */
export interface Build {
  /** The folder of the nearest package.json. */
  root: string;
  /** The name by which the package can import itself. */
  name: string | undefined;
  isEsm: boolean;
  /** The path of the tsconfig. */
  tsconfig: string | undefined;
  /** What that file says. */
  parsed: Tsconfig | undefined;
  /** The paths that the name in an import may stand for. */
  aliases(name: string): string[];
  /** Those of nest-cli.json. */
  plugins: CompilerPlugin[];
  /** The options of swc, if that compiles the project. */
  swc: SwcOptions | undefined;
  /** The folder of the package that has swc, which is @swc/core or @rspack/core. */
  swcPackage: string | undefined;
  /** The folder of a TypeScript that has a JavaScript API, which version 7 has not. */
  typescript: string | undefined;
  /** The project's own TypeScript is 7 or later, so the defaults of that one apply. */
  isNative: boolean;
  /** TypeScript compiles each file without the types of the others. */
  isIsolated: boolean;
  /** Changes when packages are installed. */
  installedAt: number | undefined;
  /** A hash of all the rest, and of the compilers' versions. */
  key: string;
}

const LOCK_FILES = ['package-lock.json', 'pnpm-lock.yaml', 'yarn.lock', 'bun.lock', 'bun.lockb'];

const typescriptMajor = (from: string): number => parseInt(installedVersion('typescript', from) ?? '');

/** A package of a workspace may be built by tools that only the app has. */
const homesFor = (root: string): string[] => [root, process.cwd()];

function typescriptFor(root: string): string | undefined {
  const homes = homesFor(root).flatMap((home) => [home, packageFolder('@nestjs/cli', home) ?? home]);
  const from = homes
    .slice(0, typescriptMajor(root) ? 2 : undefined)
    .find((each) => typescriptMajor(each) < 7);
  return from && packageFolder('typescript', from);
}

function swcPackageFor(root: string, builder: string): string | undefined {
  const names = builder === 'rspack' ? ['@rspack/core', '@swc/core'] : ['@swc/core'];
  return homesFor(root).flatMap((home) => names.flatMap((name) => packageFolder(name, home) ?? []))[0];
}

/** A library may have a tsconfig for each format, and the one that counts makes the file that it exports. */
function tsconfigOfEntry(root: string): Tsconfig | undefined {
  const entries = ['require', 'import'].flatMap((format) => entriesOf(root, '', ['node', format]));
  return entries.flatMap((entry) => layoutsWith(resolve(root, entry), root))[0]?.tsconfig;
}

function tsconfigFor(folder: string, root: string, command: BuildCommand): Tsconfig | undefined {
  const nearest = findUp(TSCONFIGS, folder);
  const hasOwn = nearest !== undefined && dirname(nearest).length > root.length;
  const exported = command.usesNestCli || hasOwn ? undefined : tsconfigOfEntry(root);
  const file = [command.tsconfig, nearest].find((each) => each && isFile(each));
  return exported ?? (file ? readTsconfig(file) : undefined);
}

/** The aliases of .swcrc come before those of the tsconfig, as they do in the build. */
function allAliases(
  tsconfig: Tsconfig | undefined,
  swc: SwcOptions | undefined,
  cwd: string,
): Build['aliases'] {
  const { baseUrl = tsconfig?.config.compilerOptions?.baseUrl ?? '.', paths } = swc?.jsc ?? {};
  const ofSwc = paths && { file: join(cwd, '.swcrc'), config: { compilerOptions: { baseUrl, paths } } };
  const matchers = [ofSwc, tsconfig].flatMap((each) => (each ? aliasesOf(each) : []));
  return (name) => matchers.flatMap((match) => match(name));
}

function readBuild(folder: string): Build {
  const root = dirname(findUp(['package.json'], folder) ?? join(folder, 'package.json'));
  const manifest = readJson<{ name: string; type: string; exports: unknown }>(join(root, 'package.json'));
  const command = buildCommandOf(folder, root);
  const { builder, plugins } = command;
  const tsconfig = tsconfigFor(folder, root, command);
  const typescript = typescriptFor(root);
  const swcPackage = swcPackageFor(root, builder);
  const isNative = typescriptMajor(root) >= 7;
  function swcOptions(): SwcOptions | undefined {
    if (builder === 'rspack' && swcPackage) return RSPACK_OPTIONS;
    if (builder !== 'swc' && typescript) return undefined;
    const hasSwcrc = isFile(command.swcrc);
    const followsTsc = builder !== 'swc' && (isNative || !hasSwcrc);
    if (tsconfig && followsTsc) return optionsLikeTsc(tsconfig.config.compilerOptions ?? {});
    return nestOptions(hasSwcrc ? readSettings<SwcOptions>(command.swcrc) : {});
  }
  const swc = swcOptions();
  const lock = findUp(LOCK_FILES, root);
  const settings = {
    root,
    name: manifest?.exports ? manifest.name : undefined,
    isEsm: manifest?.type === 'module',
    tsconfig: tsconfig?.file,
    parsed: tsconfig,
    plugins,
    swc,
    swcPackage,
    typescript,
    isNative,
    // The Nest CLI gives ts-loader `transpileOnly` unless a plugin needs types. A config may have other loaders.
    isIsolated: builder === 'webpack' && plugins.length === 0 && !isFile(command.webpackConfig),
    installedAt: lock ? statSync(lock).mtimeMs : undefined,
  };
  const versions = [typescript, swcPackage].map(
    (home) => home && readJson<{ version: string }>(join(home, 'package.json'))?.version,
  );
  return {
    ...settings,
    aliases: allAliases(tsconfig, swc, command.cwd),
    key: hashOf(JSON.stringify([settings, versions])),
  };
}

const builds = new Map<string, Build>();

/** A folder with no settings has those of its parent, unless nest-cli.json may give it a project of its own. */
function inherits(folder: string): boolean {
  const names = existsSync(folder) ? readdirSync(folder) : [];
  const parent = dirname(folder);
  return (
    parent !== folder &&
    !names.some((name) => name.endsWith('.json') || name === 'src') &&
    !['apps', 'libs'].includes(basename(parent))
  );
}

export function buildOf(folder: string): Build {
  const build = builds.get(folder) ?? (inherits(folder) ? buildOf(dirname(folder)) : readBuild(folder));
  builds.set(folder, build);
  return build;
}

/** For a process that outlives a run, as that of a watch mode does. */
export function forgetSettings(): void {
  builds.clear();
  layouts.clear();
}
