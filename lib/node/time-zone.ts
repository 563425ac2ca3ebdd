import { isMainThread } from 'node:worker_threads';
import { realProcess } from './real-time.js';
import { warn } from '../core/errors.js';

/** The zone that Node has now. */
export function nodeZone(): string {
  return (isMainThread && realProcess.env.TZ) || Intl.DateTimeFormat().resolvedOptions().timeZone || 'UTC';
}

function isNodesZone(timeZone: string): boolean {
  const shown = (month: number, options?: object): string =>
    new Date(Date.UTC(2026, month)).toLocaleString('en', options);
  try {
    return [0, 6].every((month) => shown(month, { timeZone }) === shown(month));
  } catch {
    return false;
  }
}

/** Jest gives tests a copy of the variables, and Node takes its zone only from the real one. Returns the undo. */
export function useTimeZone(zone: string | undefined): () => void {
  const before = realProcess.env.TZ;
  const set = (value: string | undefined): unknown =>
    value === undefined ? delete realProcess.env.TZ : (realProcess.env.TZ = value);
  set(zone);
  if (zone && !isMainThread && !isNodesZone(zone)) {
    warn(
      `TZ=${zone} has no effect in a worker thread, so the app and the database stay in ${nodeZone()}.\n` +
        `Set it where the run starts, as in TZ=${zone} npx vitest, or use Vitest's default pool, 'forks'.`,
    );
  }
  return () => void set(before);
}
