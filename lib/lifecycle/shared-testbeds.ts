import { after } from '../node/real-time.js';
import { UndoStack } from '../core/undo-stack.js';
import { noteUse } from '../fence/access.js';
import type { Testbed } from './testbed.js';

const IDLE_MS = 2000;
/** Each holds memory and database connections. */
const MAX_IDLE_APPS = 4;

interface Shared {
  testbed: Testbed;
  suites: number;
  cancelClose?: () => void;
}

const byClass = new Map<object, Shared>();
let runnerCloses = false;

/** The testbed that all suites of a class use under `Lifetime.Shared`. */
export function joinShared(type: object, create: () => Testbed): Testbed {
  const shared = byClass.get(type) ?? { testbed: create(), suites: 0 };
  // The most recently used one is last.
  byClass.delete(type);
  byClass.set(type, shared);
  shared.suites++;
  shared.cancelClose?.();
  return shared.testbed;
}

async function close(type: object): Promise<void> {
  const shared = byClass.get(type);
  byClass.delete(type);
  shared?.cancelClose?.();
  await shared?.testbed.close();
}

export async function leaveShared(type: object): Promise<void> {
  const shared = byClass.get(type);
  if (!shared || --shared.suites > 0) return;
  shared.testbed.isActive = false;
  noteUse(shared.testbed);
  if (!shared.testbed.isReusable) return close(type);
  // With no runner to say that the last suite is over, a pause has to.
  if (!runnerCloses) shared.cancelClose = after(IDLE_MS, () => void close(type));
  const idle = [...byClass].filter(([, { suites }]) => suites === 0);
  for (const [oldest] of idle.slice(0, -MAX_IDLE_APPS)) await close(oldest);
}

/** For a runner that knows when its last suite is over. Returns the function to call then. */
export function sharedCloser(): () => Promise<void> {
  runnerCloses = true;
  return () => {
    const closes = new UndoStack();
    for (const { testbed } of byClass.values()) closes.push(() => testbed.close());
    byClass.clear();
    return closes.unwind();
  };
}
