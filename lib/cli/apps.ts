import { existsSync, readdirSync, readFileSync } from 'node:fs';
import { join, posix } from 'node:path';
import { TestbedError } from '../core/errors.js';
import { readJson } from '../core/read-json.js';

/** A Nest app of a project. Its paths are from the project's folder. */
export interface App {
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

const SKIPPED = /^(\.|node_modules$|dist$|build$|coverage$|tmp$)/;

/** The folders under `folder`, itself included, down to a depth. */
export function foldersUnder(root: string, folder: string, depth: number): string[] {
  const entries =
    depth > 0 && existsSync(join(root, folder))
      ? readdirSync(join(root, folder), { withFileTypes: true })
      : [];
  const children = entries.filter((entry) => entry.isDirectory() && !SKIPPED.test(entry.name));
  return [folder, ...children.flatMap(({ name }) => foldersUnder(root, posix.join(folder, name), depth - 1))];
}

function appsOf(root: string): App[] {
  const cli = readJson<CliProject>(join(root, 'nest-cli.json')) ?? {};
  const listed = Object.values(cli.projects ?? {}).filter(({ type }) => type !== 'library');
  const named = (listed.length > 0 ? listed : [cli])
    .map(({ root: folder = '.', sourceRoot = posix.join(folder, 'src'), entryFile = 'main' }) => ({
      folder: posix.normalize(folder || '.'),
      entry: posix.join(sourceRoot, entryFile),
    }))
    .filter(({ entry }) => existsSync(join(root, `${entry}.ts`)));
  if (named.length > 0) return named;
  const isNest = (file: string): boolean =>
    existsSync(file) && /@nestjs\/|nest-commander/.test(readFileSync(file, 'utf8'));
  return foldersUnder(root, '.', 3)
    .map((folder) => ({ folder, entry: posix.join(folder, 'src/main') }))
    .filter(({ entry }) => isNest(join(root, `${entry}.ts`)));
}

/** `wanted` is an app's folder or the last part of it, and `here` is where the command was typed. */
export function chooseApp(root: string, wanted: string | undefined, here: string): App {
  const apps = appsOf(root);
  if (apps.length === 0)
    throw new TestbedError(
      `found no entry file at src/main.ts. Set "sourceRoot" and "entryFile" in nest-cli.json.`,
    );
  const path = posix.join(here, wanted ?? '.').replace(/\/$/, '');
  const matching = apps.filter(({ folder }) =>
    wanted === undefined
      ? apps.length === 1 || `${path}/`.startsWith(`${folder}/`)
      : folder === path || posix.basename(folder) === wanted,
  );
  if (matching.length === 1) return matching[0]!;
  throw new TestbedError(
    `${wanted === undefined ? 'the project has several apps' : `"${wanted}" is not one app of the project`}. Name one:\n` +
      apps.map(({ folder }) => `  nest-testbed init ${folder}`).join('\n'),
  );
}
