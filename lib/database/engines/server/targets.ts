import { origin } from '../../../core/origin.js';
import type { Target } from '../../drivers/driver.js';
import type { ServerDatabaseOptions } from './server-database-options.js';

/** Where a database's connections go, and with which rights. A database in place has no target. */
export class Targets {
  /** With all of the account's rights, which `seed()` keeps. */
  full: Target | undefined;
  /** With the role of the app and of tests. */
  limited: Target | undefined;

  constructor(private readonly place: Pick<ServerDatabaseOptions, 'own' | 'template'>) {
    this.actAs(undefined);
  }

  /** Virtual connections compare targets by identity, so one that has not changed stays the same object. */
  actAs(role: string | undefined): void {
    const { own, template } = this.place;
    const full = own ? { location: own.location, database: own.name } : template;
    const hasMoved = this.full?.database !== full?.database;
    if (!full || (!hasMoved && this.limited?.role === role)) return;
    if (hasMoved) this.full = full;
    this.limited = role ? { ...full, role } : this.full;
  }

  forRunningCode({ isTesting }: { isTesting: boolean }): Target | undefined {
    if (this.full === this.limited) return this.full;
    const from = origin.getStore();
    return !from?.building && (isTesting || from?.testbed) ? this.limited : this.full;
  }
}
