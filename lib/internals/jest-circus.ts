// The private state of jest-circus, which tells hooks nothing about their test. Checked against 29 and 30.
import { assign } from '../node/patch.js';

export interface CircusTest {
  fn: (...args: unknown[]) => unknown;
  errors: unknown[];
}

export function circusState(): any {
  const key = Object.getOwnPropertySymbols(globalThis).find(
    (symbol) => symbol.description === 'JEST_STATE_SYMBOL',
  );
  return key && (globalThis as any)[key];
}

export function runningJestTest(): CircusTest | undefined {
  return circusState()?.currentlyRunningTest ?? undefined;
}

/** Jest runs `after` hooks in the order of declaring. Those that `declare` adds stay behind all later ones. */
export function declareLast(declare: () => void): void {
  const hooks: unknown[] = circusState()?.currentDescribeBlock?.hooks ?? [];
  const before = new Set(hooks);
  declare();
  const first = hooks.find((hook) => !before.has(hook));
  assign(hooks, 'push', (hook: unknown) => hooks.splice(hooks.indexOf(first), 0, hook));
}
