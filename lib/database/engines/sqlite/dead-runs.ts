import { readdirSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { isAlive } from '../../../servers/processes.js';

/** Removes the folders of processes that are gone, and gives the number of the others. */
export function sweepSqliteRuns(parent: string): number {
  const runs = readdirSync(parent);
  const dead = runs.filter((name) => !isAlive(parseInt(name)));
  for (const name of dead) rmSync(join(parent, name), { recursive: true, force: true });
  return runs.length - dead.length;
}
