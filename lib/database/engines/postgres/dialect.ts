import type { QueryResult } from 'pg';
import { codeOf } from '../../../core/errors.js';
import { statementOf } from '../../sql/statement.js';
import type { Dialect, Limit, Request, Sender } from '../transaction/dialect.js';
import { identifier, literal } from '../../sql/postgres-quote.js';

const ERRORS = {
  aborted: ['25P02', 'current transaction is aborted, commands ignored until end of transaction block'],
  readOnly: ['25006', 'cannot execute a write in a read-only transaction'],
  noTransaction: ['25P01', 'savepoints can only be used in transaction blocks'],
};

const REFUSED: Array<[RegExp, Limit]> = [
  [
    /^DISCARD\s+ALL\b/i,
    { why: 'this statement, which slonik sends at each release, needs a connection of its own.' },
  ],
  [
    /^(LISTEN|NOTIFY)\b|\bpg_notify\s*\(/i,
    { why: 'notifications are delivered at a real commit, and there is none.' },
  ],
  [
    /^(PREPARE\s+TRANSACTION|(COMMIT|ROLLBACK)\s+PREPARED)\b/i,
    { why: 'two-phase commits need a real transaction.' },
  ],
  [
    /^CREATE\b.*\bON\s+COMMIT\s+DELETE\b/is,
    { why: 'this table is emptied at a real commit, and there is none.' },
  ],
];

// Not inside a transaction block; no COMMIT in a procedure there; an enum value that is not committed yet.
const NEEDS_REAL_COMMIT = ['25001', '2D000', '55P04'];

const SETTING_ALIASES: Record<string, string> = {
  time: 'timezone',
  names: 'client_encoding',
  schema: 'search_path',
  session: 'session_authorization',
};

const MAY_BE_LOCAL = /^(SET|CREATE)\b|\bset_config\b/i;

/** The settings that a statement changes: until the end of its transaction if `local`, and else for its session. */
function settingsIn({ statement, parameters }: Request, { local }: { local: boolean }): string[] {
  if (!local && /^SET\s+SESSION\s+CHARACTERISTICS\b/i.test(statement.bare))
    return ['isolation', 'read_only', 'deferrable'].map((name) => `default_transaction_${name}`);
  const pattern = local ? /^SET\s+LOCAL\s+([\w."]+)/i : /^SET\s+(?:SESSION\s+(?!AUTH))?(?!LOCAL\s)([\w."]+)/i;
  const set = pattern.exec(statement.bare)?.[1]?.replaceAll('"', '').toLowerCase();
  if (set) return [SETTING_ALIASES[set] ?? set];
  if (!/\bset_config\b/i.test(statement.bare)) return [];
  const valueOf = (text: string): string =>
    text.startsWith('$')
      ? String((parameters as unknown[])[Number(text.slice(1)) - 1])
      : text.replaceAll("'", '');
  const calls = statement.sql.matchAll(
    /\bset_config\s*\(\s*('[^']*'|\$\d+)[^]*?,\s*('?(?:true|false|t|f)'?|\$\d+)(?:::\w+)?\s*\)/gi,
  );
  return [...calls]
    .filter((call) => /^t/i.test(valueOf(call[2]!)) === local)
    .map((call) => valueOf(call[1]!));
}

async function localState(sender: Sender, request: Request): Promise<string[]> {
  const temporary = /^CREATE\b.*?\bTABLE\s+(?:IF\s+NOT\s+EXISTS\s+)?("[^"]*"|\w+).*\bON\s+COMMIT\s+DROP\b/is;
  const table = temporary.exec(request.statement.bare)?.[1];
  const resets = table ? [`DROP TABLE IF EXISTS pg_temp.${table}`] : [];
  for (const name of settingsIn(request, { local: true }).map(literal)) {
    const { rows } = (await sender.send(`SELECT current_setting(${name}, true) AS value`)) as QueryResult;
    resets.push(`SELECT set_config(${name}, ${literal(rows[0].value ?? '')}, true)`);
  }
  return resets;
}

/** Empty when no constraint can be deferred. */
async function deferredCheckSql(sender: Sender): Promise<string> {
  const { rows } = (await sender.send(`
    SELECT DISTINCT format('%I.%I', n.nspname, conname) AS name, condeferred AS deferred
    FROM pg_constraint JOIN pg_namespace n ON n.oid = connamespace WHERE condeferrable`)) as QueryResult;
  const deferred = rows.filter((row) => row.deferred).map((row) => row.name as string);
  const check = rows.length > 0 ? 'SET CONSTRAINTS ALL IMMEDIATE' : '';
  return deferred.length > 0 ? `${check}; SET CONSTRAINTS ${deferred.join(', ')} DEFERRED` : check;
}

export function postgresDialect(): Dialect {
  let deferredCheck: string | undefined;
  let schemaChanged = false;
  async function checkDeferred(sender: Sender): Promise<void> {
    deferredCheck ??= await deferredCheckSql(sender);
    if (deferredCheck) await sender.send(deferredCheck);
  }
  return {
    abortsOnError: true,
    repeatableByDefault: false,
    beginCommits: false,
    savepoint(name, { first, release }) {
      // The last test's rollback took its DDL away again.
      if (first && schemaChanged) [deferredCheck, schemaChanged] = [undefined, false];
      return [...(first ? ['BEGIN'] : []), ...(release ? [`RELEASE ${release}`] : []), `SAVEPOINT ${name}`];
    },
    emptyResult: (command) => ({ command, rowCount: null, rows: [], fields: [] }),
    joinResults: (results) => results,
    outcome: (result) => ({ rows: (result as QueryResult).rows, count: (result as QueryResult).rowCount }),
    error: (kind) => Object.assign(new Error(ERRORS[kind][1]), { code: ERRORS[kind][0], severity: 'ERROR' }),
    requestOf: (sql) => ({ statement: statementOf(sql, 'standard'), query: sql, parameters: undefined }),
    settingsIn(request) {
      const names = settingsIn(request, { local: false });
      return names.length > 0 || /^RESET\b/i.test(request.statement.bare) ? names : undefined;
    },
    resetSql: (name) => `RESET ${name.split('.').map(identifier).join('.')}`,
    hint:
      'Under DatabaseStrategy.transaction(), now() is frozen at the first statement of the test, so its rows all have ' +
      'one time. If this test depends on times or on their order, use DatabaseStrategy.reset().',
    refuses: ({ kind, bare }) =>
      kind === 'read' ? undefined : REFUSED.find(([pattern]) => pattern.test(bare))?.[1],
    limitIn(error) {
      if (!NEEDS_REAL_COMMIT.includes(String(codeOf(error)))) return undefined;
      return { why: "this statement cannot run inside the test's transaction.", use: 'perTest' };
    },
    localState: (sender, request) =>
      MAY_BE_LOCAL.test(request.statement.bare) ? localState(sender, request) : undefined,
    checkDeferred: (sender) => (deferredCheck === '' ? undefined : checkDeferred(sender)),
    forgetSchema() {
      [deferredCheck, schemaChanged] = [undefined, true];
    },
  };
}
