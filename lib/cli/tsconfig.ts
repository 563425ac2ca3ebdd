import { existsSync } from 'node:fs';
import { dirname, resolve } from 'node:path';
import { messageOf, TestbedError } from '../core/errors.js';
import { readText } from '../core/read-text.js';

/** How a project's imports are found. The paths are absolute. */
export interface Aliases {
  baseUrl?: string;
  paths: Record<string, string[]>;
}

interface Settings {
  baseUrl?: string;
  paths?: Record<string, string[]>;
  pathsFrom?: string;
}

const STRING = String.raw`("(?:[^"\\]|\\.)*")`;
const COMMENT = new RegExp(String.raw`${STRING}|//.*|/\*[^]*?\*/`, 'g');
const LAST_COMMA = new RegExp(String.raw`${STRING}|,(?=\s*[}\]])`, 'g');

// TypeScript could do this, but from version 7 it has no JavaScript API.
function parse(file: string): { extends?: string | string[]; compilerOptions?: Settings } {
  const text = readText(file);
  try {
    return JSON.parse(text.replace(COMMENT, '$1').replace(LAST_COMMA, '$1').trim() || '{}');
  } catch (cause) {
    throw new TestbedError(`cannot read ${file}: ${messageOf(cause)}. Correct it, and run init again.`, {
      cause,
    });
  }
}

function settingsOf(file: string, seen: string[]): Settings {
  if (seen.includes(file) || !existsSync(file)) return {};
  const { extends: parents = [], compilerOptions: { baseUrl, paths } = {} } = parse(file);
  const folder = dirname(file);
  return Object.assign(
    {},
    ...[parents]
      .flat()
      .map((name) => settingsOf(resolve(folder, name.replace(/(\.json)?$/, '.json')), [...seen, file])),
    baseUrl !== undefined && { baseUrl: resolve(folder, baseUrl) },
    paths && { paths, pathsFrom: folder },
  );
}

export function aliasesOf(tsconfig: string): Aliases {
  const { baseUrl, paths = {}, pathsFrom } = settingsOf(tsconfig, []);
  const absolute = (targets: string[]): string[] =>
    targets.map((target) => resolve(baseUrl ?? pathsFrom!, target));
  return {
    baseUrl,
    paths: Object.fromEntries(Object.entries(paths).map(([name, targets]) => [name, absolute(targets)])),
  };
}
