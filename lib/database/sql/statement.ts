type StatementKind =
  | 'read'
  /** A read that takes row locks. */
  | 'lock'
  /** Changes rows, or may: a call of a function that is not known to be harmless. */
  | 'write'
  | 'schema'
  /** Changes the state of its connection. */
  | 'session'
  /** `SET TRANSACTION`. */
  | 'mode'
  | 'begin'
  | 'commit'
  | 'rollback'
  | 'savepoint'
  | 'release'
  | 'rollbackTo';

export interface Statement {
  sql: string;
  /** The SQL without comments, and with each string emptied. */
  bare: string;
  kind: StatementKind;
  /** The statements of a text that has several. */
  parts?: Statement[];
}

const LITERALS = {
  standard:
    /--[^\n]*|\/\*[^]*?\*\/|(?<![\w$])[eE]'(?:[^'\\]|\\[^]|'')*'|'[^']*'|(?<![\w$])\$([a-z_]\w*|)\$[^]*?\$\1\$|"[^"]*"|`[^`]*`/gi,
  // The content of /*!50003 … */ is code.
  mysql:
    /--\s[^\n]*|#[^\n]*|\/\*M?!\d*|\*\/|\/\*[^]*?\*\/|'[^'\\]*(?:\\[^][^'\\]*)*'|"[^"\\]*(?:\\[^][^"\\]*)*"|`[^`]*`/g,
};

export type Syntax = keyof typeof LITERALS;

const KINDS: Array<[RegExp, StatementKind]> = [
  [/^BEGIN\s+NOT\s+ATOMIC\b/i, 'write'],
  [/^(BEGIN|START\s+TRANSACTION)\b/i, 'begin'],
  [/^(COMMIT|ROLLBACK)\s+PREPARED\b/i, 'write'],
  [/^(COMMIT|END)\b/i, 'commit'],
  [/^ROLLBACK(\s+(WORK|TRANSACTION))?\s+TO\b/i, 'rollbackTo'],
  [/^(ROLLBACK|ABORT)\b/i, 'rollback'],
  [/^SAVEPOINT\b/i, 'savepoint'],
  [/^RELEASE\b/i, 'release'],
  [/^SET\s+TRANSACTION\b/i, 'mode'],
  [
    /^(SET|RESET|USE|PRAGMA|PREPARE|DEALLOCATE|DISCARD|(UN)?LISTEN|(CREATE|DROP)\s+((GLOBAL|LOCAL)\s+)?TEMP\w*)\b/i,
    'session',
  ],
  [/^(CREATE|ALTER|DROP|RENAME|COMMENT|GRANT|REVOKE|DO)\b/i, 'schema'],
  [/^(SHOW|DESCRIBE|DESC|EXPLAIN(?![^]*\bANALY[SZ]E\b))\b/i, 'read'],
];

// Words that may stand before "(" in a query that changes nothing: syntax, types and built-in functions.
const HARMLESS = new Set(
  `select from where and or not in exists any all some as on join using over filter values by having when then else
  case union except intersect distinct lateral between like ilike is row array with materialized limit offset group
  sets rollup cube cast extract coalesce nullif greatest least if ifnull isnull varchar char numeric decimal timestamp
  count sum avg min max bool_and bool_or array_agg string_agg group_concat row_number rank dense_rank lag lead
  lower upper length char_length concat concat_ws substring substr left right trim ltrim rtrim replace position
  split_part format md5 unaccent similarity abs round floor ceil ceiling mod power sqrt random rand now date time
  date_trunc date_part date_format date_add date_sub datediff timestampdiff age to_char to_date to_timestamp year month
  day current_timestamp clock_timestamp strftime datetime unnest generate_series array_length array_to_string
  cardinality to_json to_jsonb row_to_json to_tsvector to_tsquery plainto_tsquery websearch_to_tsquery ts_rank match
  against find_in_set current_setting current_database current_schema database version pg_sleep sleep pg_backend_pid
  connection_id last_insert_id last_insert_rowid to_regclass gen_random_uuid uuid uuid_generate_v4`.split(
    /\s+/,
  ),
);

function kindOf(bare: string): StatementKind {
  const known = KINDS.find(([pattern]) => pattern.test(bare));
  if (known) return known[1];
  if (!/^[\s(]*(SELECT|WITH|VALUES|TABLE)\b/i.test(bare)) return 'write';
  const words = bare.replace(/"[^"]*"|`[^`]*`/g, 'x');
  const unlocked = words.replace(/\bFOR\s+(NO\s+KEY\s+|KEY\s+)?(UPDATE|SHARE)\b|\bLOCK\s+IN\s+SHARE\b/gi, '');
  if (/\b(INSERT|UPDATE|DELETE|MERGE|INTO|NEXT\s+VALUE)\b/i.test(unlocked)) return 'write';
  for (const [, name] of unlocked.matchAll(/(\w+)\s*\(/g)) {
    if (!HARMLESS.has(name!.toLowerCase()) && !/^(jsonb?|st)_/i.test(name!)) return 'write';
  }
  return unlocked === words ? 'read' : 'lock';
}

/** The SQL with its comments blanked and its strings emptied. A position in one is a position in the other. */
export function masked(sql: string, syntax: Syntax): string {
  return sql.replace(LITERALS[syntax], (token) => {
    if (/^(--|#|\/\*|\*\/)/.test(token)) return ' '.repeat(token.length);
    const isName = token[0] === '`' || (token[0] === '"' && syntax === 'standard');
    return isName ? token.replaceAll(';', '_') : `''`.padEnd(token.length);
  });
}

const STICKY = { standard: new RegExp(LITERALS.standard, 'iy'), mysql: new RegExp(LITERALS.mysql, 'y') };

/** The comment, string or quoted name that starts at this place. */
export function literalAt(sql: string, place: number, syntax: Syntax): string | undefined {
  STICKY[syntax].lastIndex = place;
  return STICKY[syntax].exec(sql)?.[0];
}

function parse(sql: string, syntax: Syntax): Statement {
  const code = masked(sql, syntax);
  const parts: Statement[] = [];
  for (let from = 0; from < sql.length;) {
    const found = code.indexOf(';', from);
    const head = code.slice(from, found < 0 ? undefined : found);
    // The body of a trigger or a routine has semicolons of its own.
    const to = found < 0 || /^\s*(CREATE\b[^]*\bBEGIN|BEGIN\s+NOT)\b/i.test(head) ? sql.length : found;
    const bare = head.trim();
    if (bare) parts.push({ sql: sql.slice(from, to).trim(), bare, kind: kindOf(bare) });
    from = to + 1;
  }
  if (parts.length < 2) return { sql, bare: parts[0]?.bare ?? '', kind: parts[0]?.kind ?? 'read' };
  return { sql, bare: code, kind: parts.every((part) => part.kind === 'read') ? 'read' : 'write', parts };
}

const caches: Record<Syntax, Map<string, Statement>> = { standard: new Map(), mysql: new Map() };

/** What a piece of SQL does, as far as its text tells. */
export function statementOf(sql: string, syntax: Syntax): Statement {
  const cache = caches[syntax];
  const statement = cache.get(sql) ?? parse(sql, syntax);
  if (cache.size >= 500) cache.clear();
  if (sql.length < 10_000) cache.set(sql, statement);
  return statement;
}

const NAME = /"([^"]*)"|`([^`]*)`|([\p{L}_][\p{L}\d_$]*)/gu;

/** The names in a piece of SQL, unquoted and in lower case. */
export function namesIn(bare: string): string[] {
  return Array.from(bare.matchAll(NAME), (match) => (match[1] ?? match[2] ?? match[3]!).toLowerCase());
}

/** Whether `reader` may see what `writer` changed or locked. A writer that names no table may have changed any. */
export function touches(reader: Statement, writer: Statement): boolean {
  const lead =
    writer.kind === 'lock'
      ? 'FROM|JOIN'
      : String.raw`INTO|(?<!DO |KEY )UPDATE|DELETE\s+FROM|TRUNCATE(?:\s+TABLE)?`;
  const pattern = new RegExp(
    String.raw`\b(?:${lead})\s+(?:ONLY\s+)?((?:"[^"]*"|\x60[^\x60]*\x60|[\w$.])+)`,
    'gi',
  );
  const tables = Array.from(writer.bare.matchAll(pattern), (match) => namesIn(match[1]!).at(-1));
  return tables.length === 0 || namesIn(reader.bare).some((name) => tables.includes(name));
}

const LASTING_STATE =
  /\b(pg_(try_)?advisory_lock\w*|pg_advisory_unlock\w*|set_config|setval|get_lock|release_(all_)?locks?|LOCK\s+TABLES?|INTO\s+TEMP\w*)\b/i;

/** Whether a statement may leave something on its connection that a rollback does not remove. */
export function changesSession({ kind, bare, parts }: Statement): boolean {
  if (parts) return parts.some(changesSession);
  return kind === 'session'
    ? !/^SET\s+(LOCAL|CONSTRAINTS)\b/i.test(bare)
    : kind !== 'read' && LASTING_STATE.test(bare);
}

/** Whether a statement leaves nothing on its connection, as long as the database has no routines or triggers. */
export function isPlain(statement: Statement): boolean {
  const { kind, bare, parts } = statement;
  if (parts || kind === 'session' || kind === 'schema' || /@(?!>)/.test(bare)) return false;
  return kind !== 'write' || (/^(INSERT|UPDATE|DELETE)\b/i.test(bare) && !changesSession(statement));
}
