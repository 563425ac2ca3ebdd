import { after } from './real-time.js';
import { warn } from '../core/errors.js';

const SLOW_MS = 2000;

/** A runner's worker has no terminal. Jest passes FORCE_COLOR to it, and Vitest FORCE_TTY. */
export function isOnTerminal(): boolean {
  const { FORCE_COLOR, FORCE_TTY } = process.env;
  return FORCE_COLOR ? !/^(0|false)$/.test(FORCE_COLOR) : !!FORCE_TTY || !!process.stdout.isTTY;
}

/** Tells somebody who is watching what the wait is for, if `work` turns out to be slow. */
export function announcedIfSlow<T>(doing: string, work: Promise<T>): Promise<T> {
  return isOnTerminal() ? work.finally(after(SLOW_MS, () => warn(doing))) : work;
}
