import { statSync } from 'node:fs';
import { dirname, join, resolve } from 'node:path';
import { messageOf, TestbedError } from '../core/errors.js';
import { findUp } from '../project/installed.js';
import { readText } from '../project/read-text.js';

/** The `compilerOptions` of a tsconfig, with those that it inherits. The paths in them are absolute. */
export interface CompilerOptions {
  baseUrl?: string;
  paths?: Record<string, string[]>;
  [name: string]: unknown;
}

const STRING = String.raw`("(?:[^"\\]|\\.)*")`;
const COMMENT = new RegExp(String.raw`${STRING}|//.*|/\*[^]*?\*/`, 'g');
const LAST_COMMA = new RegExp(String.raw`${STRING}|,(?=\s*[}\]])`, 'g');

export const isFile = (path: string): boolean => {
  try {
    return !!statSync(path, { throwIfNoEntry: false })?.isFile();
  } catch {
    return false; // A part of the path is a file.
  }
};

/** A JSON file that may have comments and last commas. */
export function readSettings<T>(file: string): Partial<T> {
  const text = readText(file);
  try {
    return JSON.parse(text.replace(COMMENT, '$1').replace(LAST_COMMA, '$1').trim() || '{}') ?? {};
  } catch (cause) {
    throw new TestbedError(`cannot read ${file}: ${messageOf(cause)}. Correct it, and run this again.`, {
      cause,
    });
  }
}

function parentFile(name: string, folder: string): string | undefined {
  const inPackage = /^(\.|\/|\w:)/.test(name) ? undefined : join('node_modules', name);
  const path = inPackage ? findUp([`${inPackage}.json`, inPackage], folder) : resolve(folder, name);
  return path && [path, `${path}.json`, join(path, 'tsconfig.json')].find(isFile);
}

function inherit(file: string | undefined, seen: string[]): CompilerOptions & { pathsFrom?: string } {
  if (!file || seen.includes(file)) return {};
  const { extends: parents = [], compilerOptions: own = {} } = readSettings<{
    extends: string | string[];
    compilerOptions: CompilerOptions;
  }>(file);
  const folder = dirname(file);
  return Object.assign(
    {},
    ...[parents].flat().map((name) => inherit(parentFile(name, folder), [...seen, file])),
    own,
    typeof own.baseUrl === 'string' && { baseUrl: resolve(folder, own.baseUrl) },
    own.paths && { pathsFrom: folder },
  );
}

// TypeScript could do this, but loading it takes longer than a run that has nothing to compile.
export function compilerOptionsOf(tsconfig: string | undefined): CompilerOptions {
  const { pathsFrom, paths, ...options } = inherit(tsconfig, []);
  const absolute = (targets: string[]): string[] =>
    targets.map((target) => resolve(options.baseUrl ?? pathsFrom!, target));
  const entries = Object.entries(paths ?? {}).map(([name, targets]) => [name, absolute(targets)]);
  return { ...options, paths: Object.fromEntries(entries) };
}
