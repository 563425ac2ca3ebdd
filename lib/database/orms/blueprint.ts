import { createHash } from 'node:crypto';
import { readdirSync, readFileSync, statSync } from 'node:fs';
import { join } from 'node:path';
import type { Family } from '../drivers/driver.js';
import type { SchemaPlan } from '../engines/schema-plan.js';

/** Changes when templates are built differently, so that an old one is never used. */
const TEMPLATE_FORMAT = 1;

/** A schema that has been read from the project. */
export interface Blueprint extends SchemaPlan {
  /** Set where the files say which engine they are for. */
  family?: Family;
}

/** One way to get a schema. It has `read` if it is in files, and `watch` if it shows only while the app boots. */
export interface SchemaSource {
  /** `url` is the one that the app is configured with, if it is known. */
  read?(url: string | undefined): Blueprint;
  /** Calls `found` before the ORM connects, and waits for it. Resolves to the function that stops. */
  watch?(found: (database: string, blueprint: Blueprint) => Promise<unknown>): Promise<() => void>;
  /** As the user wrote it, for messages. */
  shown: string;
}

export function keyOf(...parts: unknown[]): string {
  return createHash('sha256')
    .update(JSON.stringify([TEMPLATE_FORMAT, parts]))
    .digest('hex');
}

export const hashOfFile = (path: string): string =>
  createHash('sha256').update(readFileSync(path)).digest('hex');

/** The files below a folder, by their paths from it. */
export function filesIn(folder: string): string[] {
  return (readdirSync(folder, { recursive: true }) as string[])
    .map((name) => name.replaceAll('\\', '/'))
    .filter((name) => !/(^|\/)(\.|node_modules\/)/.test(name) && statSync(join(folder, name)).isFile())
    .toSorted();
}
