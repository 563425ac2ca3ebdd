import { readdirSync, readFileSync } from 'node:fs';
import { dirname, join, posix, relative } from 'node:path';
import { findUp } from '../project/installed.js';

const SKIPPED = /^(\.|node_modules$|dist$|build$|coverage$|tmp$)/;
const TESTS = /(^|\/)(tests?|testbed|e2e|__\w+__)\/|[.-](spec|test|testbed)\.\w+$|\.d\.ts$/;

export const pathFrom = (from: string, to: string): string => relative(from, to).replaceAll('\\', '/') || '.';

/** The names of the files, or of the folders, in a folder. One that cannot be read has none. */
export function namesIn(folder: string, kind: 'files' | 'folders'): string[] {
  try {
    return readdirSync(folder, { withFileTypes: true })
      .filter((entry) => (kind === 'files' ? entry.isFile() : entry.isDirectory()))
      .map(({ name }) => name);
  } catch {
    return [];
  }
}

/** The top of the Git repository that a package is in, or else the package's own folder. */
export function repositoryOf(root: string): string {
  const git = findUp(['.git'], root);
  return git ? dirname(git) : root;
}

/** The folders under `folder`, itself included, down to a depth. */
export function foldersUnder(root: string, folder: string, depth: number): string[] {
  const children = depth > 0 ? namesIn(join(root, folder), 'folders') : [];
  return [
    folder,
    ...children
      .filter((name) => !SKIPPED.test(name))
      .flatMap((name) => foldersUnder(root, posix.join(folder, name), depth - 1)),
  ];
}

export interface Source {
  /** From the project's folder. */
  path: string;
  text: string;
}

/** The TypeScript files under a folder, without its tests. */
export function sourcesUnder(root: string, folder: string): Source[] {
  return foldersUnder(root, folder, 8)
    .flatMap((each) => namesIn(join(root, each), 'files').map((name) => posix.join(each, name)))
    .filter((path) => /\.tsx?$/.test(path) && !TESTS.test(posix.relative(folder, path)))
    .map((path) => ({ path, text: readFileSync(join(root, path), 'utf8') }));
}

export const quoted = (text: string): string => `'${text.replace(/['\\]/g, '\\$&')}'`;
