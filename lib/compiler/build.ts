import { existsSync, readdirSync, statSync } from 'node:fs';
import { basename, dirname, join, resolve, sep } from 'node:path';
import { findUp, installedVersion, packageFolder } from '../project/installed.js';
import { readJson } from '../project/read-json.js';
import { compilerOptionsOf, isFile, readSettings, type CompilerOptions } from './tsconfig.js';

export interface CompilerPlugin {
  name: string;
  options?: object;
}

/** How a project's own build compiles the files of one folder. */
export interface Build {
  /** The folder of the nearest package.json. */
  root: string;
  isEsm: boolean;
  tsconfig: string | undefined;
  options: CompilerOptions;
  /** Those of nest-cli.json. */
  plugins: CompilerPlugin[];
  /** The content of .swcrc, if the project is built with swc. */
  swc: object | undefined;
  /** The folder of a TypeScript that has a JavaScript API, which version 7 has not. */
  typescript: string | undefined;
  /** Changes when packages are installed. */
  installedAt: number | undefined;
}

interface CliOptions {
  builder?: string | { type: string; options?: { swcrcPath?: string; configPath?: string } };
  plugins?: Array<string | CompilerPlugin>;
  tsConfigPath?: string;
}

interface CliProject {
  root: string;
  compilerOptions: CliOptions;
  projects: Record<string, Partial<CliProject>>;
}

const TSCONFIGS = ['app', 'lib', 'build', '', 'base'].map((name) => `tsconfig${name && '.'}${name}.json`);
const LOCK_FILES = ['package-lock.json', 'pnpm-lock.yaml', 'yarn.lock', 'bun.lock', 'bun.lockb'];

/** The settings of nest-cli.json for the project that a folder is in. */
function cliOptionsOf(file: string, folder: string): CliOptions {
  const cli = isFile(file) ? readSettings<CliProject>(file) : {};
  const own = Object.values(cli.projects ?? {}).find(
    ({ root }) => root && `${folder}${sep}`.startsWith(`${resolve(dirname(file), root)}${sep}`),
  );
  return { ...cli.compilerOptions, ...own?.compilerOptions };
}

function typescriptFor(root: string): string | undefined {
  return [root, packageFolder('@nestjs/cli', root)]
    .filter((from) => from !== undefined)
    .filter((from) => parseInt(installedVersion('typescript', from) ?? '') < 7)
    .map((from) => packageFolder('typescript', from))[0];
}

function readBuild(folder: string): Build {
  const manifestFile = findUp(['package.json'], folder) ?? join(folder, 'package.json');
  const manifest = readJson<{ type: string; scripts: Record<string, string> }>(manifestFile);
  const root = dirname(manifestFile);
  const cliFile = findUp(['nest-cli.json', '.nest-cli.json'], folder) ?? join(root, 'nest-cli.json');
  const { builder, plugins = [], tsConfigPath } = cliOptionsOf(cliFile, folder);
  const { type, options = {} } = typeof builder === 'object' ? builder : { type: builder };
  const named = tsConfigPath ?? options.configPath;
  const tsconfig = [named && resolve(dirname(cliFile), named), findUp(TSCONFIGS, folder)].find(
    (file) => file && isFile(file),
  );
  const typescript = typescriptFor(root);
  const usesSwc = type === 'swc' || /\bswc\b/.test(manifest?.scripts?.build ?? '') || !typescript;
  const swcrc = resolve(dirname(cliFile), options.swcrcPath ?? '.swcrc');
  const lock = findUp(LOCK_FILES, root);
  return {
    root,
    isEsm: manifest?.type === 'module',
    tsconfig,
    options: compilerOptionsOf(tsconfig),
    plugins: plugins.map((plugin) => (typeof plugin === 'string' ? { name: plugin } : plugin)),
    swc: usesSwc ? (isFile(swcrc) ? readSettings(swcrc) : {}) : undefined,
    typescript,
    installedAt: lock ? statSync(lock).mtimeMs : undefined,
  };
}

const builds = new Map<string, Build>();

export function buildOf(folder: string): Build {
  if (builds.has(folder)) return builds.get(folder)!;
  // A folder with no settings has those of its parent, unless nest-cli.json gives it a project of its own.
  const names = existsSync(folder) ? readdirSync(folder) : [];
  const parent = dirname(folder);
  const isPlain =
    parent !== folder &&
    !names.some((name) => name.endsWith('.json') || name === 'src') &&
    !/^(apps|libs)$/.test(basename(parent));
  builds.set(folder, isPlain ? buildOf(parent) : readBuild(folder));
  return builds.get(folder)!;
}
