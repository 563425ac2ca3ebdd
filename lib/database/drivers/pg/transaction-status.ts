import { statementOf } from '../../sql/statement.js';

/** As the server says it: idle, in a transaction, or in one that has failed. */
export type TransactionStatus = 'I' | 'T' | 'E';

/** What a connection of the client's own would report after this text. */
export function statusAfter(
  before: TransactionStatus,
  text: string,
  { failed }: { failed: boolean },
): TransactionStatus {
  const statement = statementOf(text, 'standard');
  let status = before;
  for (const { kind, bare } of statement.parts ?? [statement]) {
    if (kind === 'begin' || (kind === 'rollbackTo' && !failed)) status = 'T';
    if (kind === 'commit' || kind === 'rollback') status = /\bAND\s+CHAIN\b/i.test(bare) ? 'T' : 'I';
  }
  return failed && status === 'T' ? 'E' : status;
}
