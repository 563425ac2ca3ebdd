import { createHash, randomUUID } from 'node:crypto';
import { mkdirSync, renameSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { Inputs, rechecked, type Observation } from '../node/inputs.js';
import { readJson } from '../project/read-json.js';
import { cacheFolder } from '../servers/cache-folder.js';

/** A hash of the library's own compiler, which the build puts in, so that another version's result is never used. */
declare const COMPILER_HASH: string;

interface Entry<T> {
  key: string;
  value: T;
  /** It holds only while these do. */
  observations?: Observation[];
}

let folder: string | undefined;

export const hashOf = (content: string | Buffer): string =>
  createHash('sha1').update(COMPILER_HASH).update(content).digest('base64url');

function fileOf(name: string): string {
  folder ??= join(cacheFolder(), 'compiled');
  return join(folder, `${Buffer.from(hashOf(name), 'base64url').toString('hex')}.json`);
}

export function keep<T>(name: string, entry: Entry<T>): void {
  const file = fileOf(name);
  try {
    const unfinished = `${file}.${randomUUID()}`;
    mkdirSync(dirname(file), { recursive: true });
    writeFileSync(unfinished, JSON.stringify(entry));
    renameSync(unfinished, file);
  } catch {
    // Without a cache, the next run compiles again.
  }
}

/** What was last kept under a name, unless something that was observed for it has changed. */
export function kept<T>(name: string): Entry<T> | undefined {
  const entry = readJson<Entry<T>>(fileOf(name)) as Entry<T> | undefined;
  if (!entry?.observations) return entry;
  const observations = rechecked(entry.observations);
  if (observations && observations !== entry.observations) keep(name, { ...entry, observations });
  return observations && { ...entry, observations };
}

/** What `compute` gave when it was last called under that name, if the key and the inputs that it read are the same. */
export function remembered<T>(name: string, key: string, compute: (inputs: Inputs) => T): T {
  const entry = kept<T>(name);
  if (entry?.key === key) return entry.value;
  const inputs = new Inputs();
  const value = compute(inputs);
  keep(name, { key, value, observations: inputs.observations });
  return value;
}
