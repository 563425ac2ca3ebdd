import { jsonOf } from '../../sql/json.js';
import type { Statement } from '../../sql/statement.js';
import type { AppTransaction } from './app-transaction.js';

/** Transactions take turns here, so one may get a row with SKIP LOCKED that its rival still holds in production. */
export class LockedRows {
  /** By client: the transactions that were open when one of its statements arrived. */
  readonly #rivals = new Map<object, Set<AppTransaction>>();
  readonly #locked = new WeakMap<AppTransaction, string[]>();

  arrives(client: object, open: Map<object, AppTransaction>): void {
    for (const [other, transaction] of open) {
      if (other !== client)
        this.#rivals.set(client, (this.#rivals.get(client) ?? new Set()).add(transaction));
    }
  }

  /** Notes what a statement has locked. True if a rival had one of those rows. */
  clashes(
    client: object,
    own: AppTransaction | undefined,
    { kind, bare }: Statement,
    rowsOf: () => unknown,
  ): boolean {
    const rivals = this.#rivals.get(client) ?? [];
    if (!own) this.#rivals.delete(client);
    const rows = kind === 'lock' && rowsOf();
    if (!Array.isArray(rows)) return false;
    const texts = rows.map(jsonOf);
    if (own) this.#locked.set(own, [...(this.#locked.get(own) ?? []), ...texts]);
    if (!/\b(SKIP\s+LOCKED|NOWAIT)\b/i.test(bare)) return false;
    return [...rivals].some((rival) => this.#locked.get(rival)?.some((text) => texts.includes(text)));
  }

  clear(): void {
    this.#rivals.clear();
  }
}
