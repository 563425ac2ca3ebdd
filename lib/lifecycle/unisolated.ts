import { warn } from '../core/errors.js';
import type { RunningTestbed } from '../core/test-scope.js';
import { accessOf } from '../fence/access.js';

/** A strategy is about SQL databases. A user who has set one is told when the app connects to MongoDB. */
export function warnOfMongo(testbed: RunningTestbed): void {
  let hasWarned = false;
  accessOf(testbed).guards.push(({ protocol }) => {
    if (protocol !== 'mongodb' || hasWarned) return undefined;
    hasWarned = true;
    warn(
      `the app connects to MongoDB, which databaseStrategy does not isolate: what tests write there stays.\n` +
        `Add the plugin for it to the class: mongo = this.use(mongo());`,
    );
    return undefined;
  });
}
