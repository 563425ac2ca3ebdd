import { internally } from '../../core/untraced.js';
import type { ServerDatabase } from '../engines/server/server-database.js';

/** What to say of a database whose notifications the transaction strategy keeps from a listener of the app. */
export async function unheardNotifications(physical: ServerDatabase): Promise<string | undefined> {
  const { notifyingSql } = physical.engine;
  if (!notifyingSql || ![...physical.virtualConnections].some((virtual) => virtual.isNotified))
    return undefined;
  const [found] = await internally(() => physical.rows(notifyingSql));
  if (!found) return undefined;
  return (
    `the app has a LISTEN, and will never hear ${String(found.name)}(): a notification is delivered at a real commit, ` +
    `and DatabaseStrategy.transaction() has none.\nUse DatabaseStrategy.reset() for the tests that need it.`
  );
}
