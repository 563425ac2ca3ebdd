import { internally } from '../../core/untraced.js';
import type { ServerStore } from '../engines/server/server-store.js';

/** What to say of a database whose notifications the transaction strategy keeps from a listener of the app. */
export async function unheardNotifications(store: ServerStore): Promise<string | undefined> {
  const { notifyingSql } = store.engine;
  if (!notifyingSql || ![...store.leases].some((lease) => lease.isNotified)) return undefined;
  const [found] = await internally(() => store.rows(notifyingSql));
  if (!found) return undefined;
  return (
    `the app has a LISTEN, and will never hear ${String(found.name)}(): a notification is delivered at a real commit, ` +
    `and DatabaseStrategy.transaction() has none.\nUse DatabaseStrategy.reset() for the tests that need it.`
  );
}
