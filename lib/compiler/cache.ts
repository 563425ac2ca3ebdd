import { createHash, randomUUID } from 'node:crypto';
import { mkdirSync, renameSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { readJson } from '../project/read-json.js';
import { cacheFolder } from '../servers/cache-folder.js';

/** A hash of the library's own compiler, which the build puts in, so that another version's result is never used. */
declare const COMPILER_HASH: string;

let folder: string | undefined;

export const hashOf = (text: string): string =>
  createHash('sha1').update(COMPILER_HASH).update(text).digest('base64url');

/** What `compute` gave when it was last called under that name, if the key is still the same. */
export function remembered<T>(name: string, key: string, compute: (outdated: T | undefined) => T): T {
  folder ??= join(cacheFolder(), 'compiled');
  const file = join(folder, `${Buffer.from(hashOf(name), 'base64url').toString('hex')}.json`);
  const entry = readJson<{ key: string; value: T }>(file);
  if (entry?.key === key) return entry.value as T;
  const value = compute(entry?.value);
  try {
    const unfinished = `${file}.${randomUUID()}`;
    mkdirSync(folder, { recursive: true });
    writeFileSync(unfinished, JSON.stringify({ key, value }));
    renameSync(unfinished, file);
  } catch {
    // Without a cache, the next run compiles again.
  }
  return value;
}
