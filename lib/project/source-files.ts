import { existsSync, readdirSync, readFileSync, statSync } from 'node:fs';
import { dirname, join, resolve } from 'node:path';
import { resolveSource } from '../compiler/resolve.js';

/** The files below a folder, by their paths from it. */
export function filesIn(folder: string): string[] {
  return (readdirSync(folder, { recursive: true }) as string[])
    .map((name) => name.replaceAll('\\', '/'))
    .filter((name) => !/(^|\/)(\.|node_modules\/)/.test(name) && statSync(join(folder, name)).isFile())
    .toSorted();
}

const SPECIFIER = /\b(?:from|import|require)\s*\(?\s*['"]([^'"\n]+)['"]/g;

/** These files and all of the project that they import, with the names of the packages that any of them imports. */
export function importedBy(entries: string[]): { files: string[]; packages: string[] } {
  const [files, packages] = [new Set(entries.map((entry) => resolve(entry))), new Set<string>()];
  for (const file of files) {
    const code = /\.[cm]?[jt]sx?$/.test(file) ? readFileSync(file, 'utf8') : '';
    for (const [, name] of code.matchAll(SPECIFIER)) {
      const own = resolveSource(name!, dirname(file));
      (own ? files : packages).add(own ?? name!);
    }
  }
  return { files: [...files].toSorted(), packages: [...packages] };
}

/** The files in a folder, or the one file, of a path or of the part of a glob before its first wildcard. */
export function filesAt(path: string): string[] {
  const start = resolve(path.replace(/[^/\\]*[*?{].*/, ''));
  if (!existsSync(start)) return [];
  return statSync(start).isFile() ? [start] : filesIn(start).map((name) => join(start, name));
}

/** The folders that have a migration.sql, as Prisma and Drizzle 1 keep them. */
export const migrationFolders = (parent: string): string[] =>
  (existsSync(parent) ? readdirSync(parent) : [])
    .filter((name) => existsSync(join(parent, name, 'migration.sql')))
    .toSorted();
