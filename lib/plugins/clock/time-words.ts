// The words of SQL that give the time without a function that can be replaced.

export const CLOCK_SCHEMA = 'nest_testbed_clock';

/** Each word, and the type of what it gives. */
export const POSTGRES_WORDS = {
  current_timestamp: 'timestamptz',
  localtimestamp: 'timestamp',
  current_date: 'date',
  current_time: 'timetz',
  localtime: 'time',
};

const IN_POSTGRES = new RegExp(
  [
    String.raw`(?<cast>\('now'(?:::text)?\)(?=::)|'now'(?=::(?:date|time)))|\b(?<type>timestamp(?:tz)?|date) 'now'`,
    String.raw`--.*|\/\*[^]*?\*\/|\b[eE]'(?:[^'\\]|\\[^])*'|'[^']*'|"[^"]*"|\$(?<tag>[a-z_]\w*|)\$[^]*?\$\k<tag>\$`,
    String.raw`(?<![\w.$]|\bas\s)(?<word>${Object.keys(POSTGRES_WORDS).join('|')})\b(?:\s*\(\s*(?<digits>\d)\s*\))?`,
  ].join('|'),
  'gi',
);

/** The SQL with calls in place of those words. Each function has its word's name, so a column keeps its own. */
export function withPostgresCalls(sql: string): string {
  if (!/current_[td]|localtime|'now'/i.test(sql)) return sql;
  return sql.replace(IN_POSTGRES, (found: string, ...rest: unknown[]) => {
    const { cast, type, word, digits } = rest.at(-1) as Record<string, string | undefined>;
    if (type) return `now()::${type}`;
    if (cast) return 'now()';
    if (!word) return found;
    const name = word.toLowerCase() as keyof typeof POSTGRES_WORDS;
    const call = `${CLOCK_SCHEMA}."${name}"()`;
    return digits ? `CAST(${call} AS ${POSTGRES_WORDS[name]}(${digits}))` : call;
  });
}

/** SYSDATE() is the one function of MySQL that ignores the session's time. */
export const withoutSysdate = (sql: string): string =>
  sql.replace(/'(?:[^'\\]|\\[^])*'|"(?:[^"\\]|\\[^])*"|`[^`]*`|\bSYSDATE(?=\s*\()/gi, (found) =>
    /^s/i.test(found) ? 'NOW' : found,
  );
