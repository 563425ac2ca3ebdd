import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { codeOf } from '../core/errors.js';

export function isAlive(pid: number): boolean {
  try {
    return pid > 0 && process.kill(pid, 0);
  } catch (error) {
    return codeOf(error) === 'EPERM';
  }
}

/** Whether a process may be one that was started for this folder. Only Linux tells, so elsewhere any live one may. */
export function mayWorkIn(folder: string, pid: number): boolean {
  try {
    return readFileSync(`/proc/${pid}/cmdline`, 'utf8').includes(folder);
  } catch {
    return isAlive(pid);
  }
}

/** Who runs a database server. PostgreSQL refuses root, so root lends it the id of `nobody`. */
export const serverAccount: { uid?: number; gid?: number } =
  process.getuid?.() === 0 ? { uid: 65534, gid: 65534 } : {};

/**
 * Ends a server whose keeper was killed. A process id may have been given out again, so the process must
 * also have the server's data folder in its command line, which only Linux lets us see.
 */
export function killOrphanedServers(home: string): void {
  for (const name of readdirSync(home)) {
    const data = join(home, name, 'data');
    try {
      const pidFile = readdirSync(data).find((file) => file.endsWith('.pid'));
      const pid = parseInt(readFileSync(join(data, pidFile ?? ''), 'utf8'));
      if (readFileSync(`/proc/${pid}/cmdline`, 'utf8').includes(data)) process.kill(pid, 'SIGKILL');
    } catch {
      // No server's folder, or no such process.
    }
  }
}
