import { TestbedError } from '../../../core/errors.js';
import { safeLine } from '../../../records/redact.js';
import { masked, type Syntax } from '../../sql/statement.js';

interface Token {
  /** In lower case, and without its quotes. */
  text: string;
  isName: boolean;
  /** Not quoted, so it may be a keyword. */
  isWord: boolean;
  from: number;
  to: number;
}

const TOKEN = /"((?:[^"]|"")*)"|`((?:[^`]|``)*)`|([\p{L}\d_$]+)|\S/gu;
const words = (text: string): Set<string> => new Set(text.split(' '));

const BEFORE_OBJECT = words(
  'from join straight_join into update table tables references exists view trigger procedure function call truncate ' +
    'to like sequence event describe desc using ignore low_priority insert replace handler',
);
const LISTS_OBJECTS = words('from join straight_join update table tables using view exists to');
const ENDS_LIST = words('select where set group order having limit values returning union add modify change');

function tokensOf(sql: string, syntax: Syntax): Token[] {
  return Array.from(masked(sql, syntax).matchAll(TOKEN), (match) => {
    const name = match[1] ?? match[2] ?? match[3];
    const [from, to] = [match.index, match.index + match[0].length];
    return {
      text: (name ?? match[0]).toLowerCase(),
      isName: name !== undefined,
      isWord: !!match[3],
      from,
      to,
    };
  });
}

/** Whether a table, and not a column, has to stand at this place. */
function isObjectPlace(tokens: Token[], at: number): boolean {
  const before = tokens[at - 1];
  if (before?.isWord && before.text === 'on')
    return (
      /^(create|drop|grant|revoke)$/.test(tokens[0]!.text) && !tokens.some(({ text }) => text === 'join')
    );
  if (before?.isWord)
    return BEFORE_OBJECT.has(before.text) && !(before.text === 'update' && tokens[at - 2]?.text === 'key');
  if (before?.text !== ',') return false;
  for (let depth = 0, place = at - 1; place >= 0 && depth >= 0; place--) {
    const { text, isWord } = tokens[place]!;
    depth += Number(text === ')') - Number(text === '(');
    if (depth > 0 || !isWord) continue;
    if (ENDS_LIST.has(text)) return false;
    if (LISTS_OBJECTS.has(text)) return tokens[place - 1]?.text !== 'key';
  }
  return false;
}

/** The tokens that name one of the databases. A table or an alias may have the same name. */
function mentions(tokens: Token[], isOurs: (name: string) => boolean, syntax: Syntax): Token[] {
  const named = tokens.flatMap((token, at) => (token.isName && isOurs(token.text) ? [at] : []));
  const text = (at: number): string | undefined => tokens[at]?.text;
  const isAlsoTable = named.some((at) => text(at + 1) !== '.');
  const keyword =
    syntax === 'mysql' ? /\b(database|schema|use)( if( not)? exists)?$/ : /\bdatabase( if exists)?$/;
  return named
    .filter((at) => {
      if (text(at - 1) === '.') return false;
      if (text(at + 1) === '.') {
        if (text(at + 3) === '.')
          return syntax === 'mysql' || text(at + 5) === '.' || isObjectPlace(tokens, at);
        return syntax === 'mysql' && (!isAlsoTable || text(at + 3) === '(' || isObjectPlace(tokens, at));
      }
      const lead = tokens.slice(Math.max(at - 4, 0), at).map((token) => (token.isWord ? token.text : '_'));
      const shows =
        text(0) === 'show' &&
        /\b((tables|status|triggers|events) (from|in)|from _? ?\w* from)$/.test(lead.join(' '));
      return keyword.test(lead.join(' ')) || (syntax === 'mysql' && shows);
    })
    .map((at) => tokens[at]!);
}

const escaped = (name: string): string => name.replace(/[\\^$.*+?()[\]{}|]/g, '\\$&');

/** The names by which an app's SQL may refer to its database, and how to make it refer to another. */
export class DatabaseNames {
  readonly #patterns: string[] = [];
  #anywhere = /(?!)/;
  #whole = /(?!)/;

  constructor(
    private readonly syntax: Syntax,
    from?: DatabaseNames,
  ) {
    for (const pattern of from ? from.#patterns : []) this.#addPattern(pattern);
  }

  /** With `numbered`, any number may follow the name. */
  add(name: string, { numbered = false }: { numbered?: boolean } = {}): this {
    return this.#addPattern(escaped(name) + (numbered ? '\\d+' : ''));
  }

  #addPattern(pattern: string): this {
    if (this.#patterns.includes(pattern)) return this;
    this.#patterns.push(pattern);
    this.#anywhere = new RegExp(`(?<!\\w)(?:${this.#patterns.join('|')})(?!\\w)`, 'i');
    this.#whole = new RegExp(`^(?:${this.#patterns.join('|')})$`, 'i');
    return this;
  }

  #mentions(sql: string): Token[] {
    return mentions(tokensOf(sql, this.syntax), (name) => this.#whole.test(name), this.syntax);
  }

  /** SQL that a statement builds and runs is out of our reach. */
  #hidesMention(sql: string): boolean {
    if (this.syntax !== 'mysql' || !/\b(PREPARE|EXECUTE\s+IMMEDIATE|SET\s+@)/i.test(masked(sql, 'mysql')))
      return false;
    const object = String.raw`\b(?:FROM|JOIN|INTO|UPDATE|TABLE|EXISTS|TRUNCATE|CALL)\s+\x60?${this.#anywhere.source}\x60?\.`;
    return Array.from(sql.matchAll(/'(?:[^'\\]|\\[^])*'|"(?:[^"\\]|\\[^])*"/g)).some(([text]) =>
      new RegExp(object, 'i').test(text),
    );
  }

  isNamedIn(sql: string): boolean {
    return this.#anywhere.test(sql) && (this.#mentions(sql).length > 0 || this.#hidesMention(sql));
  }

  /** The SQL with `database` in place of each name. Throws for a statement that would be unsafe even so. */
  rewrite(sql: string, database: string): string {
    if (!this.#anywhere.test(sql)) return sql;
    const quote = this.syntax === 'mysql' ? '`' : '"';
    const found = this.#mentions(sql);
    const destroys = found.some(
      ({ from, to }) =>
        /\bDROP\s+(DATABASE|SCHEMA)\s+(IF\s+EXISTS\s+)?$/i.test(sql.slice(0, from)) ||
        /^\s+RENAME\s+TO\b/i.test(sql.slice(to)),
    );
    if (destroys || this.#hidesMention(sql)) {
      throw new TestbedError(
        `refused a statement that names the app's configured database:\n  ${safeLine(sql)}\n` +
          `It ${destroys ? 'would remove the test database' : 'runs SQL from a string, which cannot be moved to the test database'}. ` +
          `Leave the database's name out, or replace the provider that sends it.`,
      );
    }
    const moved = found.reduceRight(
      (text, { from, to }) => text.slice(0, from) + quote + database + quote + text.slice(to),
      sql,
    );
    // A migration tool looks for its tables by the name that it was configured with.
    return moved.replace(
      /(\b(?:\w+_schema|schema_name|\w+_catalog|datname)[`"]?\s*=\s*)'([^']*)'/gi,
      (all, lead: string, name: string) =>
        this.#isCatalogColumn(lead) &&
        this.#whole.test(name) &&
        /\b(information_schema|pg_database)\b/i.test(sql)
          ? `${lead}'${database}'`
          : all,
    );
  }

  #isCatalogColumn(lead: string): boolean {
    return this.syntax === 'mysql' || /catalog|datname/i.test(lead);
  }

  /** The same for such a look-up that has the name as a parameter. */
  rewriteParameters(sql: string, parameters: unknown, database: string): unknown {
    if (!Array.isArray(parameters) || !/\b(information_schema|pg_database)\b/i.test(sql)) return parameters;
    const moved = [...(parameters as unknown[])];
    let next = 0;
    for (const [, lead = '', number] of sql.matchAll(
      /(\b(?:\w+_schema|schema_name|\w+_catalog|datname)[`"]?\s*=\s*)?(?:\?|\$(\d+))/gi,
    )) {
      const at = number ? Number(number) - 1 : next++;
      if (lead && this.#isCatalogColumn(lead) && this.#whole.test(String(moved[at]))) moved[at] = database;
    }
    return moved;
  }
}
