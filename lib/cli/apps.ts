import { existsSync, readFileSync } from 'node:fs';
import { join, posix } from 'node:path';
import { readSettings } from '../compiler/tsconfig.js';
import { TestbedError } from '../core/errors.js';
import { readJson } from '../project/read-json.js';
import { foldersUnder, namesIn, pathFrom } from './files.js';

/** A Nest app. */
export interface App {
  /** The folder of the package.json that has its dependencies. The other paths are from there. */
  root: string;
  folder: string;
  /** Without its extension. */
  entry: string;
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

function appsOfPackage(root: string): App[] {
  const file = ['nest-cli.json', '.nest-cli.json'].map((name) => join(root, name)).find(existsSync);
  const cli = file ? readSettings<CliProject>(file) : {};
  const listed = Object.values(cli.projects ?? {}).filter(({ type }) => type !== 'library');
  const named = (listed.length > 0 ? listed : [cli])
    .map(({ root: folder, sourceRoot, entryFile }) => ({
      root,
      folder: posix.normalize(folder || '.'),
      entry: posix.join(sourceRoot ?? posix.join(folder ?? '.', 'src'), entryFile ?? 'main'),
    }))
    .filter(({ entry }) => existsSync(join(root, `${entry}.ts`)));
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

/** `top` has the nearest package.json. `wanted` is an app's folder from `here`, or the last part of that. */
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
      ? own.filter((app) => own.length === 1 || /^\.\.?(\/\.\.)*$/.test(placeOf(app)))
      : apps.filter((app) =>
          [placeOf(app), posix.basename(placeOf(app))].includes(posix.normalize(wanted).replace(/\/$/, '')),
        );
  if (matching.length === 1) return matching[0]!;
  const trouble = apps.length > 1 ? 'the project has several apps' : 'this is the root of a workspace';
  throw new TestbedError(
    `${wanted === undefined ? trouble : `"${wanted}" is not one app of the project`}. Name one:\n` +
      apps.map((app) => `  nest-testbed init ${placeOf(app)}`).join('\n'),
  );
}
