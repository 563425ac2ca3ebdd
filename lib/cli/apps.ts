import { existsSync, readFileSync } from 'node:fs';
import { join, posix } from 'node:path';
import { readSettings } from '../compiler/tsconfig.js';
import { TestbedError } from '../core/errors.js';
import { readJson } from '../project/read-json.js';
import { scriptsOf } from '../project/scripts.js';
import { foldersUnder, namesIn, pathFrom } from './files.js';

/** A Nest app. */
export interface App {
  /** The folder of the package.json that has its dependencies. The other paths are from there. */
  root: string;
  folder: string;
  /** Without its extension. */
  entry: string;
  /** Its key among the projects of nest-cli.json. */
  name?: string;
}

interface CliProject {
  type?: string;
  root?: string;
  sourceRoot?: string;
  entryFile?: string;
  projects?: Record<string, CliProject>;
}

export function dependenciesOf(root: string): Record<string, string> {
  const manifest = readJson<Record<string, Record<string, string>>>(join(root, 'package.json'));
  return { ...manifest?.devDependencies, ...manifest?.dependencies };
}

const usesNest = (root: string): boolean => '@nestjs/core' in dependenciesOf(root);
const has = (file: string, pattern: RegExp): boolean =>
  existsSync(file) && pattern.test(readFileSync(file, 'utf8'));

/** Nest looks for the entry file under `sourceRoot`, and then under the package. */
function appOf(root: string, project: CliProject, name?: string): App[] {
  const given = project.root || '.';
  const entryFile = project.entryFile ?? 'main';
  const sources = posix.normalize(project.sourceRoot ?? posix.join(given, 'src'));
  const entry = [posix.join(sources, entryFile), entryFile].find((each) =>
    existsSync(join(root, `${each}.ts`)),
  );
  // Projects that share one folder of sources have no folder of their own.
  const folder = posix.normalize(given) === sources ? '.' : posix.normalize(given);
  return entry ? [{ root, folder, entry, name }] : [];
}

function appsInNestCli(root: string): App[] {
  const file = ['nest-cli.json', '.nest-cli.json'].map((name) => join(root, name)).find(existsSync);
  const cli = file ? readSettings<CliProject>(file) : {};
  const listed = Object.entries(cli.projects ?? {})
    .filter(([, { type }]) => type !== 'library')
    .flatMap(([name, project]) => appOf(root, project, name));
  const unlisted = appOf(root, cli).filter(({ entry }) => !listed.some((each) => each.entry === entry));
  return [...unlisted, ...listed];
}

/** Of apps in one folder, the one that `npm start` runs. */
function startedOf(apps: App[]): App[] {
  const [first] = apps;
  if (!first || apps.length === 1 || apps.some(({ folder }) => folder !== first.folder)) return apps;
  const words = (scriptsOf(first.root).start ?? '').split(' ');
  const started = apps.find(({ name }) => name && words.includes(name)) ?? apps.find(({ name }) => !name);
  return started ? [started] : apps;
}

function appsOfPackage(root: string): App[] {
  const named = appsInNestCli(root);
  if (named.length > 0) return named;
  const nested = foldersUnder(root, '.', 3)
    .filter((folder) => folder === '.' || !usesNest(join(root, folder)))
    .map((folder) => ({ root, folder, entry: posix.join(folder, 'src/main') }))
    .filter(({ entry }) => has(join(root, `${entry}.ts`), /@nestjs\/|nest-commander/));
  if (nested.length > 0) return nested;
  return namesIn(join(root, 'src'), 'files')
    .filter((name) => name.endsWith('.ts') && has(join(root, 'src', name), /\bNestFactory\s*\.create[(<]/))
    .slice(0, 1)
    .map((name) => ({ root, folder: '.', entry: `src/${name.slice(0, -'.ts'.length)}` }));
}

/** `top` has the nearest package.json. `wanted` is an app's folder from `here`, the last part of that, or its name. */
export function chooseApp(top: string, here: string, wanted: string | undefined): App {
  const packages = foldersUnder(top, '.', 3)
    .map((folder) => join(top, folder))
    .filter(usesNest);
  if (packages.length === 0) {
    throw new TestbedError(
      `found no readable package.json with @nestjs/core in ${top} or under it. Run init in a Nest project.`,
    );
  }
  const apps = packages.flatMap(appsOfPackage);
  if (apps.length === 0)
    throw new TestbedError(
      `found no entry file at src/main.ts. Set "sourceRoot" and "entryFile" in nest-cli.json.`,
    );
  const placeOf = ({ root, folder }: App): string => pathFrom(here, join(root, folder));
  const own = apps.filter(({ root }) => root === top);
  const matching =
    wanted === undefined
      ? startedOf(own.filter((app) => own.length === 1 || /^\.\.?(\/\.\.)*$/.test(placeOf(app))))
      : startedOf(
          apps.filter((app) =>
            [placeOf(app), posix.basename(placeOf(app)), app.name].includes(
              posix.normalize(wanted).replace(/\/$/, ''),
            ),
          ),
        );
  if (matching.length === 1) return matching[0]!;
  const trouble = apps.length > 1 ? 'the project has several apps' : 'this is the root of a workspace';
  throw new TestbedError(
    `${wanted === undefined ? trouble : `"${wanted}" is not one app of the project`}. Name one:\n` +
      apps.map((app) => `  nest-testbed init ${(app.folder === '.' && app.name) || placeOf(app)}`).join('\n'),
  );
}
