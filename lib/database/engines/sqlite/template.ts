import { createHash, randomBytes } from 'node:crypto';
import { mkdirSync, readFileSync, renameSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { cacheFolder } from '../../../servers/cache-folder.js';
import type { OrmPlan } from '../schema-plan.js';
import type { Medium } from './media.js';

const HASH_BYTES = 32;

const hashOf = (image: Uint8Array): Buffer => createHash('sha256').update(image).digest();

function readIntact(path: string): Uint8Array | undefined {
  try {
    const stored = readFileSync(path);
    const image = stored.subarray(HASH_BYTES);
    return hashOf(image).equals(stored.subarray(0, HASH_BYTES)) ? image : undefined;
  } catch {
    return undefined;
  }
}

/** A database with the plan's schema: from the cache, where it follows its own hash, or else built in `medium`. */
export async function templateImage(plan: OrmPlan, medium: Medium): Promise<Uint8Array> {
  const folder = join(cacheFolder(), 'sqlite-templates');
  const path = join(folder, plan.key);
  const cached = readIntact(path);
  if (cached) return cached;
  await plan.build(medium.redirect, medium.save);
  const image = medium.image();
  const draft = `${path}.${randomBytes(6).toString('hex')}`;
  mkdirSync(folder, { recursive: true });
  writeFileSync(draft, Buffer.concat([hashOf(image), image]));
  renameSync(draft, path);
  return image;
}
