import { existsSync, realpathSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { readJson } from './read-json.js';

/** A folder and all that are above it, the nearest first. */
export const foldersUpFrom = (folder: string): string[] =>
  dirname(folder) === folder ? [folder] : [folder, ...foldersUpFrom(dirname(folder))];

/** The nearest of `names` in a folder or above it. */
export function findUp(names: string[], folder: string): string | undefined {
  return foldersUpFrom(folder)
    .flatMap((each) => names.map((name) => join(each, name)))
    .find(existsSync);
}

/** Where a package is installed. It looks by hand, as a package need not export anything that can be resolved. */
export function packageFolder(name: string, from: string): string | undefined {
  const found = findUp([join('node_modules', name)], from);
  return found && realpathSync(found);
}

export function installedVersion(name: string, from: string): string | undefined {
  const folder = packageFolder(name, from);
  return folder && readJson<{ version: string }>(join(folder, 'package.json'))?.version;
}

export const isOlder = (version: string, than: string): boolean =>
  version.localeCompare(than, 'en', { numeric: true }) < 0;
