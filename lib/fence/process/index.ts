// The patches of Node's own modules. Node itself loads this, once for a process or a thread, and not a test runner.
import { pastInterceptor } from '../../internals/msw.js';
import type { Move } from '../family.js';
import { addMove } from './moved-servers.js';
import { watchServers } from './own-servers.js';
import { publish } from './parent.js';
import { exempt, globals, markChecked, rulesChanged } from './sockets.js';
import { own, watchSpawning } from './spawning.js';

export { traceFetch } from './attempts.js';
export { detourEarly } from './detours.js';
export { isOwnServer } from './own-servers.js';
export { listen, publish } from './parent.js';
export { addRule, inheritedFence, inheritFence, isFenced, ownFence, putUpFence } from './rules.js';
export { cutStrays, guardNames, markChecked, watchSockets } from './sockets.js';

/** Opens a connection or starts a process of the library's, which no rule sees and which is no handle of the app. */
export function asOwn<T>(open: () => T): T {
  own.depth++;
  try {
    return exempt(open);
  } finally {
    own.depth--;
  }
}

export const isOwn = (): boolean => own.depth > 0;

/** Opens the connection of a client whose statements its driver's patch checks. */
export function asChecked<T>(open: () => T): T {
  markChecked();
  return pastInterceptor(globals(), open);
}

/** To call when a rule would now say something else: open connections are judged again, and children are told. */
export function changed(): void {
  rulesChanged();
  publish();
}

/** Sends the clients of a server, in children too, to the port that it has been given. Returns the undo. */
export function noteMove(move: Move): () => void {
  const remove = addMove(move);
  publish();
  return () => {
    remove();
    publish();
  };
}

watchServers(publish);
watchSpawning();
