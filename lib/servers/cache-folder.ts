import { createHash } from 'node:crypto';
import { chmodSync, existsSync, lstatSync, mkdirSync, realpathSync, statSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { dirname, join, resolve } from 'node:path';
import { TestbedError } from '../core/errors.js';
import { serverAccount } from './processes.js';

export function projectFolder(from = process.cwd()): string {
  for (let folder = from; folder !== dirname(folder); folder = dirname(folder)) {
    if (existsSync(join(folder, 'package.json'))) return folder;
  }
  return from;
}

/** Where all of the project's caches are. */
export function cacheFolder(): string {
  return resolve(
    process.env.TESTBED_CACHE_DIR || join(projectFolder(), 'node_modules', '.cache', 'nest-testbed'),
  );
}

/** Whether the account that runs servers can get at a path. Only root's helper may not. */
export function serverCanReach(path: string): boolean {
  if (serverAccount.uid === undefined) return true;
  let real = path;
  while (!existsSync(real)) real = dirname(real);
  for (real = realpathSync(real); real !== dirname(real); real = dirname(real)) {
    if (!(statSync(real).mode & 0o001)) return false;
  }
  return true;
}

/** Where an embedded server's files are: in the cache, or beside the temporary files if it cannot get there. */
export function serverCacheFolder(): string {
  const cache = cacheFolder();
  if (serverCanReach(cache)) return cache;
  const hash = createHash('sha256').update(cache).digest('hex').slice(0, 12);
  return join([tmpdir(), '/tmp'].find(serverCanReach) ?? tmpdir(), `nest-testbed-cache-${hash}`);
}

export function makeServerFolder(name: string): string {
  const parent = serverCacheFolder();
  const folder = join(parent, name);
  const first = mkdirSync(folder, { recursive: true });
  if (parent !== cacheFolder() && lstatSync(parent).uid !== process.getuid?.()) {
    throw new TestbedError(
      `cannot use ${parent} as a cache: it is another account's. Set TESTBED_CACHE_DIR.`,
    );
  }
  // The server's account has to pass through what we made, whatever the umask is.
  for (let made = folder; first && made.length >= first.length; made = dirname(made)) chmodSync(made, 0o755);
  return folder;
}
