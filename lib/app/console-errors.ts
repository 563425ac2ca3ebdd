import { format } from 'node:util';
import { origin } from '../core/origin.js';
import type { RunningTestbed } from '../core/test-scope.js';
import { patch } from '../node/patch.js';

const MOST_KEPT = 5;

/** Adds to `kept` the last things that the app gives to `console.error`, which still prints them. Returns the undo. */
export function keepConsoleErrors(testbed: RunningTestbed, kept: string[]): () => void {
  return patch(console, 'error', (print) => (...args: unknown[]) => {
    if (origin.getStore()?.testbed === testbed) {
      kept.push(format(...args));
      if (kept.length > MOST_KEPT) kept.shift();
    }
    print.apply(console, args);
  });
}
