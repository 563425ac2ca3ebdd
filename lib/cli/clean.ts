import { existsSync, readdirSync, rmdirSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { readEnvFile } from '../app/env-file.js';
import { readJson } from '../project/read-json.js';
import { sweepSqliteRuns } from '../database/engines/sqlite/dead-runs.js';
import { cacheFolder, projectFolder, serverCacheFolder } from '../servers/cache-folder.js';
import { lockPath, type KeeperLock } from '../servers/keeper-protocol.js';
import { isAlive } from '../servers/processes.js';

/** `TESTBED_CACHE_DIR` may name a folder that holds other things too. */
const OURS =
  /^((postgres|mysql|redis|mongo)-[\da-f]{8}|sqlite-(templates|runs)|compiled|(last-zone|extensions)\.json)$/;

function cleanCache(cache: string): string[] {
  if (!existsSync(cache)) return [];
  const lines = readdirSync(cache)
    .filter((name) => OURS.test(name))
    .map((name) => {
      const path = join(cache, name);
      const inUse =
        name === 'sqlite-runs'
          ? sweepSqliteRuns(path) > 0
          : isAlive(readJson<KeeperLock>(lockPath(path))?.pid ?? 0);
      if (!inUse) rmSync(path, { recursive: true, force: true });
      return inUse ? `Kept ${path}: tests are using it.` : `Removed ${path}`;
    });
  if (readdirSync(cache).length === 0) rmdirSync(cache);
  return lines;
}

export async function clean(givenUrl: string | undefined): Promise<void> {
  const url =
    givenUrl ??
    process.env.TESTBED_DATABASE_URL ??
    readEnvFile(join(projectFolder(), '.env.test')).TESTBED_DATABASE_URL;
  // Loaded only here, as it needs peers that the rest of the command line does without.
  const dropped = url ? await (await import('./clean-server.js')).cleanServer(url) : [];
  const lines = [...dropped, ...[...new Set([cacheFolder(), serverCacheFolder()])].flatMap(cleanCache)];
  console.log(lines.join('\n') || 'Nothing to clean.');
}
