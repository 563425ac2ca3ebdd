import type { AppTransaction } from './app-transaction.js';
import type { Request } from './dialect.js';

const CALL = /\b(pg_(?:try_)?advisory_\w+|get_lock|release_lock)\s*\(((?:[^()]|\([^()]*\))*)\)/i;

/** Advisory locks. A connection never waits for itself, so two holders of one lock would go unnoticed. */
export class NamedLocks {
  readonly #held = new Map<string, { client: object; until?: AppTransaction }>();

  /** Notes what a statement locks or unlocks. True if another client has that lock. */
  clashes(client: object, transaction: AppTransaction, { statement, parameters }: Request): boolean {
    const [, name = '', args = ''] = (statement.kind === 'write' && CALL.exec(statement.sql)) || [];
    if (!name || /shared/i.test(name)) return false;
    const values = Array.isArray(parameters) ? (parameters as unknown[]) : [];
    const filled = args.replace(/\$(\d+)|\?/g, (_, at?: string) => String(values[at ? Number(at) - 1 : 0]));
    const key = (/^pg_/i.test(name) ? filled : filled.split(',')[0]!).replace(/[\s'"]/g, '');
    const holder = this.#held.get(key);
    if (/unlock|release/i.test(name)) this.#held.delete(key);
    else if (holder && holder.client !== client && holder.until?.open !== false) return true;
    else this.#held.set(key, { client, until: /xact/i.test(name) ? transaction : undefined });
    return false;
  }

  /** A pool may give the same connection, with its locks, to the next client. */
  forget(client: object): void {
    for (const [key, holder] of this.#held) if (holder.client === client) this.#held.delete(key);
  }
}
