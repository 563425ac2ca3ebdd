import { warn } from '../core/errors.js';
import type { Host } from '../core/test-scope.js';
import { accessOf } from '../fence/access.js';

/** A strategy is about SQL databases. A user who has set one is told when the app connects to MongoDB. */
export function warnOfMongo(host: Host): void {
  let hasWarned = false;
  accessOf(host).guards.push(({ protocol }) => {
    if (protocol !== 'mongodb' || hasWarned) return undefined;
    hasWarned = true;
    warn(
      `the app connects to MongoDB, which databaseStrategy does not isolate: what tests write there stays.\n` +
        `Add the plugin for it to the class: mongo = this.use(mongo());`,
    );
    return undefined;
  });
}
