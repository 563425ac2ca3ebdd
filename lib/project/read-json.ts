import { readFileSync } from 'node:fs';

/** The content of a JSON file. A missing or damaged one has none. */
export function readJson<T>(path: string): Partial<T> | undefined {
  try {
    return JSON.parse(readFileSync(path, 'utf8').replace(/^\uFEFF/, '')) ?? undefined;
  } catch {
    return undefined;
  }
}
