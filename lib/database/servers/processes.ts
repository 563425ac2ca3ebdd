import { codeOf } from '../../core/errors.js';

export function isAlive(pid: number): boolean {
  try {
    return pid > 0 && process.kill(pid, 0);
  } catch (error) {
    return codeOf(error) === 'EPERM';
  }
}

/** Who runs a database server. PostgreSQL refuses root, so root lends it the id of `nobody`. */
export const serverAccount: { uid?: number; gid?: number } =
  process.getuid?.() === 0 ? { uid: 65534, gid: 65534 } : {};
