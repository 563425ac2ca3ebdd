// What the `build` script and nest-cli.json say about a project's compiler.
import { dirname, resolve, sep } from 'node:path';
import { parseArgs } from 'node:util';
import { findUp } from '../project/installed.js';
import { expanded, scriptsOf } from '../project/scripts.js';
import { isFile, readSettings } from './tsconfig.js';

export interface CompilerPlugin {
  name: string;
  options?: object;
}

export interface BuildCommand {
  /** The folder that the build runs in. */
  cwd: string;
  /** One of the Nest CLI's: tsc, swc, webpack or rspack. */
  builder: string;
  /** Whether a nest-cli.json covers the folder. */
  usesNestCli: boolean;
  tsconfig: string | undefined;
  swcrc: string;
  webpackConfig: string;
  plugins: CompilerPlugin[];
}

interface CliOptions {
  builder?: string | { type: string; options?: { swcrcPath?: string; configPath?: string } };
  plugins?: Array<string | CompilerPlugin>;
  tsConfigPath?: string;
  webpack?: boolean;
  webpackConfigPath?: string;
}

interface CliProject {
  root: string;
  sourceRoot: string;
  compilerOptions: CliOptions;
  projects: Record<string, Partial<CliProject>>;
}

const NEST_FLAGS = {
  builder: { type: 'string', short: 'b' },
  config: { type: 'string', short: 'c' },
  path: { type: 'string', short: 'p' },
  webpackPath: { type: 'string' },
  webpack: { type: 'boolean' },
} as const;

type NestFlags = { builder?: string; config?: string; path?: string; webpackPath?: string; webpack?: true };

export const isWithin = (path: string, folder: string): boolean =>
  `${path}${sep}`.startsWith(`${folder}${sep}`);

/** The arguments of each call of a program in the `build` script. */
function callsOf(program: string, root: string): string[][] {
  const scripts = scriptsOf(root);
  return expanded(scripts.build ?? '', scripts)
    .split(/&&|[;|]/)
    .map((step) => step.replace(/['"]/g, '').trim().split(/\s+/))
    .filter((words) => words.includes(program))
    .map((words) => words.slice(words.indexOf(program) + 1));
}

function nestBuilds(root: string): Array<{ apps: string[]; flags: NestFlags }> {
  return callsOf('nest', root)
    .filter(([command]) => command === 'build')
    .map((args) => parseArgs({ args: args.slice(1), options: NEST_FLAGS, strict: false }))
    .map(({ positionals, values }) => ({ apps: positionals, flags: values as NestFlags }));
}

/** The tsconfig of the package's own folder that the script has tsc compile. */
function tscProject(root: string): string | undefined {
  const options = { project: { type: 'string', short: 'p' } } as const;
  return callsOf('tsc', root)
    .map((args) => parseArgs({ args, options, strict: false }).values)
    .flatMap(({ project, noEmit }) => (typeof project === 'string' && !noEmit ? resolve(root, project) : []))
    .find((file) => dirname(file) === root);
}

/** The settings for a folder. A package of its own, with a tsconfig of its own, has none from a file above it. */
function cliSettings(
  file: string,
  folder: string,
  root: string,
): { app?: string; own: CliOptions } | undefined {
  const cwd = dirname(file);
  const { projects = {}, compilerOptions, sourceRoot = 'src' } = readSettings<CliProject>(file);
  const [app, project] =
    Object.entries(projects).find(([, each]) => each.root && isWithin(folder, resolve(cwd, each.root))) ?? [];
  const isApart = !app && !isWithin(cwd, root) && !isWithin(resolve(cwd, sourceRoot), root);
  if (isApart && isFile(resolve(root, 'tsconfig.json'))) return undefined;
  return { app, own: { ...compilerOptions, ...project?.compilerOptions } };
}

/** `root` is the folder of the package that `folder` is in. The order of precedence is the Nest CLI's. */
export function buildCommandOf(folder: string, root: string): BuildCommand {
  const builds = nestBuilds(root);
  const named = builds.flatMap(({ flags }) => (flags.config ? resolve(root, flags.config) : [])).find(isFile);
  const file = named ?? findUp(['nest-cli.json', '.nest-cli.json'], folder);
  const cli = file ? cliSettings(file, folder, root) : undefined;
  const cwd = file && cli && !named ? dirname(file) : root;
  const own = cli?.own ?? {};
  const isOurs = ({ apps }: { apps: string[] }): boolean =>
    apps.length === 0 || apps.includes(cli?.app ?? '');
  const flags = builds.find(isOurs)?.flags ?? {};
  const { type, options = {} } = typeof own.builder === 'object' ? own.builder : { type: own.builder };
  const usesWebpack = flags.webpack || (!flags.builder && own.webpack);
  const runsSwc = builds.length === 0 && callsOf('swc', root).length > 0;
  const tsconfig =
    flags.path ??
    own.tsConfigPath ??
    (type === 'tsc' ? options.configPath : undefined) ??
    (builds.length === 0 ? tscProject(root) : undefined);
  const webpackConfig =
    flags.webpackPath ?? own.webpackConfigPath ?? (type === 'webpack' ? options.configPath : undefined);
  return {
    cwd,
    builder: usesWebpack ? 'webpack' : (flags.builder ?? (runsSwc ? 'swc' : type) ?? 'tsc'),
    usesNestCli: !!cli,
    tsconfig: tsconfig && resolve(cwd, tsconfig),
    swcrc: resolve(cwd, options.swcrcPath ?? '.swcrc'),
    webpackConfig: resolve(cwd, webpackConfig ?? 'webpack.config.js'),
    plugins: (own.plugins ?? []).map((plugin) => (typeof plugin === 'string' ? { name: plugin } : plugin)),
  };
}
