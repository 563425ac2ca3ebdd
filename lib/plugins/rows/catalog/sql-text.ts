import type { Check, Column } from './table.js';

const TOKENS = {
  standard:
    /--[^\n]*|\/\*[^]*?\*\/|'(?:[^']|'')*'|"(?:[^"]|"")*"|`(?:[^`]|``)*`|\d+(?:\.\d+)?|[\p{L}_][\p{L}\d_$]*|\S/gu,
  mysql: /'(?:[^'\\]|\\[^]|'')*'|"(?:[^"]|"")*"|`(?:[^`]|``)*`|\d+(?:\.\d+)?|[\p{L}_][\p{L}\d_$]*|\S/gu,
};

const tokensOf = (sql: string, engine: string): RegExpMatchArray[] =>
  [...sql.matchAll(engine === 'mysql' ? TOKENS.mysql : TOKENS.standard)].filter(
    ([token]) => !/^(--|\/\*)/.test(token),
  );

function unquoted(token: string): string {
  const mark = token[0]!;
  return `'"\``.includes(mark) ? token.slice(1, -1).replaceAll(mark + mark, mark) : token;
}

/** The columns that an expression names, in the order of the table. */
export function columnsIn(sql: string, engine: string, columns: Column[]): string[] {
  const fold = (name: string): string => (engine === 'postgres' ? name : name.toLowerCase());
  const tokens = tokensOf(sql, engine).map(([token]) => token);
  const isName = (token: string, place: number): boolean =>
    token[0] !== "'" && tokens[place + 1] !== '(' && tokens[place - 1] !== ':';
  const names = new Set(tokens.filter(isName).map((token) => fold(unquoted(token))));
  // SQLite also quotes a name with square brackets.
  const isBracketed = (name: string): boolean => engine === 'sqlite' && fold(sql).includes(`[${name}]`);
  return columns.map(({ name }) => name).filter((name) => names.has(fold(name)) || isBracketed(fold(name)));
}

/** The strings and numbers that an expression has. */
export function literalsIn(sql: string, engine: string): { texts: string[]; numbers: number[] } {
  const tokens = tokensOf(sql, engine).map(([token]) => token);
  const texts = tokens
    .filter((token) => token[0] === "'")
    .map((token) => (engine === 'mysql' ? unquoted(token).replace(/\\([\\'])/g, '$1') : unquoted(token)));
  const numbers = tokens.flatMap((token, place) => {
    if (!/^'?-?\d+(\.\d+)?'?$/.test(token)) return [];
    const number = Number(unquoted(token));
    return tokens.slice(Math.max(0, place - 2), place).includes('-') ? [-number, number] : [number];
  });
  return { texts: [...new Set(texts)], numbers: [...new Set(numbers)] };
}

/** The checks of a CREATE TABLE statement. One without a name is called by its expression, as SQLite does. */
export function checksIn(createSql: string, engine: string, columns: Column[]): Check[] {
  const tokens = tokensOf(createSql, engine);
  const wordAt = (place: number): string | undefined => tokens[place]?.[0].toUpperCase();
  return tokens.flatMap((_, place) => {
    if (wordAt(place) !== 'CHECK' || wordAt(place + 1) !== '(') return [];
    let end = place + 1;
    for (let depth = 1; depth > 0 && end < tokens.length - 1;) {
      end++;
      depth += Number(wordAt(end) === '(') - Number(wordAt(end) === ')');
    }
    const last = tokens[end - 1]!;
    const sql = createSql.slice(tokens[place + 2]!.index, last.index! + last[0].length);
    const name = wordAt(place - 2) === 'CONSTRAINT' ? unquoted(tokens[place - 1]![0]) : sql;
    return [{ name, sql, columns: columnsIn(sql, engine, columns) }];
  });
}

/** A check of a PostgreSQL domain, as a check of one column. */
export const withValueAs = (sql: string, quotedColumn: string): string =>
  sql.replace(TOKENS.standard, (token) => (token === 'VALUE' ? quotedColumn : token));
