import { statementOf } from '../../sql/statement.js';
import type { Dialect } from '../transaction/dialect.js';

const COMMITS = /^(TRUNCATE|LOCK\s+TABLES?|ANALYZE\s+TABLE|OPTIMIZE|REPAIR|CHECK\s+TABLE|FLUSH)\b/i;
const RUNS_UNSEEN_CODE = /^(CALL|EXECUTE|BEGIN\s+NOT)\b/i;

export const mysqlDialect: Dialect = {
  abortsOnError: false,
  repeatableByDefault: true,
  beginCommits: true,
  // Savepoints cost nothing to keep.
  savepoint: (name, { first }) => [...(first ? ['BEGIN'] : []), `SAVEPOINT ${name}`],
  emptyResult: () => [
    { fieldCount: 0, affectedRows: 0, insertId: 0, info: '', warningStatus: 0, changedRows: 0 },
    undefined,
  ],
  joinResults: (results) => [0, 1].map((side) => results.map((result) => (result as unknown[])[side])),
  outcome(result) {
    const [rows] = result as [unknown[] | { affectedRows: number }];
    return { rows, count: Array.isArray(rows) ? rows.length : rows.affectedRows };
  },
  error(kind) {
    if (kind !== 'readOnly') return undefined;
    const details = { code: 'ER_CANT_EXECUTE_IN_READ_ONLY_TRANSACTION', errno: 1792, sqlState: '25006' };
    return Object.assign(new Error('Cannot execute statement in a READ ONLY transaction'), details);
  },
  requestOf: (sql) => ({ statement: statementOf(sql, 'mysql'), query: sql, parameters: undefined }),
  settingsIn({ statement: { bare } }) {
    if (!/^SET\s+(?!GLOBAL\b|PERSIST|STATEMENT\b|PASSWORD\b)/i.test(bare)) return undefined;
    const assigned = bare.matchAll(
      /(?:^SET|,)\s*(?:(?:SESSION|LOCAL)\s+|@@(?:SESSION\.|LOCAL\.)?)?(@?\w+)\s*:?=/gi,
    );
    return Array.from(assigned, (match) => match[1]!.toLowerCase());
  },
  resetSql: (name) => `SET ${name} = ${name.startsWith('@') ? 'NULL' : 'DEFAULT'}`,
  needsCommittedRows({ bare }) {
    if (!/\bAGAINST\s*\(/i.test(bare)) return undefined;
    return { why: "a full-text search sees only committed rows, and so misses the test's own." };
  },
  refuses({ bare }) {
    if (!/^(XA\b|SET\b.*\bautocommit\b)/is.test(bare)) return undefined;
    return { why: 'this statement needs a connection of its own.' };
  },
  commits({ kind, bare, parts }) {
    if (parts)
      return parts.some((part) => /^(begin|commit|rollback)$/.test(part.kind) || this.commits?.(part))
        ? 'maybe'
        : undefined;
    if ((kind === 'schema' && !/^DO\b/i.test(bare)) || COMMITS.test(bare)) return 'always';
    return RUNS_UNSEEN_CODE.test(bare) ? 'maybe' : undefined;
  },
};
