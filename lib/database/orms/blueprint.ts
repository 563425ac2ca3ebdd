import { createHash } from 'node:crypto';
import { readFileSync } from 'node:fs';
import type { Family } from '../drivers/driver.js';
import { TEMPLATE_FORMAT, type SchemaPlan } from '../engines/schema-plan.js';
import { jsonOf } from '../sql/json.js';

/** A schema that has been read from the project. */
export interface Blueprint extends SchemaPlan {
  /** Set where the files say which engine they are for. */
  family?: Family;
  /** The app's URL, where the tool's settings have it. */
  url?: string;
}

/** What the app is configured with. */
export interface Configured {
  /** The variable that has the database's URL. */
  urlVariable: string;
  url: string | undefined;
  variable(name: string): string | undefined;
}

/** One way to get a schema. It has `read` if it is in files, and `watch` if it shows only while the app boots. */
export interface SchemaSource {
  read?(configured: Configured): Blueprint;
  /** Calls `found` before the ORM connects, and waits for it. Resolves to the function that stops. */
  watch?(found: (database: string, blueprint: Blueprint) => Promise<unknown>): Promise<() => void>;
  /** As the user wrote it, for messages. */
  shown: string;
}

export function keyOf(...parts: unknown[]): string {
  return createHash('sha256')
    .update(jsonOf([TEMPLATE_FORMAT, parts]))
    .digest('hex');
}

export const hashOfFile = (path: string): string =>
  createHash('sha256').update(readFileSync(path)).digest('hex');
