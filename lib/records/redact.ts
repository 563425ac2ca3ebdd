import { stripVTControlCharacters } from 'node:util';

const MASK = '***';
const SECRET_PART =
  /passw(?:or)?d|passphrase|pwd|secret|token|(?:api|private|access|signing|license)[-_]?key|authorization|cookie|credential|signature/i;
const SECRET_WHOLE =
  /^(?:pass|pin|cvv|cvc|otp|jwt|sig|auth|session[-_]?id|x-.*\b(?:auth|key|jwt|session|csrf|xsrf)\b.*)$/i;
const WHOLE_LINE = /authorization|cookie/i;

/** A name that is assigned to, in JSON, a query, a header, XML or a flag. Each part of it has a bound. */
const ASSIGNED =
  /(?<![\w-])([\w-]{2,80})(?:\]|%5D)?(?:(?:\[|%5B)[\w-]{0,40}(?:\]|%5D)){0,8}(?:\\{0,7}["'`]|%22)?(?:[ \t]{0,8}(?:=>|[:=]|%3[AD])[ \t]{0,80}|(?<=<[\w-]{1,80})>|(?<=\s--[\w-]{1,80}) )/gi;
const QUOTE = /\\{0,7}["'`]/y;
const PLACEHOLDER = /(?:\$\d{1,3}|\?)(?=[\s,;)]|$)/y;
const BARE = /(?:(?:Bearer|Basic|Token|Digest) )?(?:(?!&[\w[\]%.-]{1,80}=|<\/)\S)*/iy;

export function isSecretName(name: string): boolean {
  return SECRET_PART.test(name) || SECRET_WHOLE.test(name.slice(0, 80));
}

function matchAt(pattern: RegExp, text: string, at: number): string | undefined {
  pattern.lastIndex = at;
  return pattern.exec(text)?.[0];
}

/** The place behind a string that opens with `quote`, which has backslashes if it is in another string. */
function endOfString(text: string, at: number, quote: string): number {
  const depth = quote.length - 1;
  for (let place = at + quote.length, slashes = 0; place < text.length; place++) {
    if (text[place] === quote.at(-1) && slashes % (2 * depth + 2) === depth) return place + 1;
    slashes = text[place] === '\\' ? slashes + 1 : 0;
  }
  return text.length;
}

function endOfBrackets(text: string, at: number): number {
  for (let place = at, depth = 0; place < text.length; place++) {
    const quote = matchAt(QUOTE, text, place);
    if (quote) place = endOfString(text, place, quote) - 1;
    else if ('[{'.includes(text[place]!)) depth++;
    else if (']}'.includes(text[place]!) && --depth === 0) return place + 1;
  }
  return text.length;
}

/** Where the value of `name` that starts at `at` ends, and what to show in its place. */
function valueAt(
  text: string,
  at: number,
  name: string,
  { inUrl }: { inUrl: boolean },
): [end: number, shown: string] {
  const quote = matchAt(QUOTE, text, at);
  if (quote) return [endOfString(text, at, quote), quote + MASK + quote];
  if (text[at] === '{' || text[at] === '[') return [endOfBrackets(text, at), MASK];
  if (matchAt(PLACEHOLDER, text, at)) return [at, ''];
  const value = matchAt(WHOLE_LINE.test(name) && !inUrl ? /.*/y : BARE, text, at)!;
  // A number or a word in JSON has the other fields right behind it.
  const literal = /^(?:-?[\d.]+|true|false|null)(?=,\\*"|[}\]]+(?:$|,\\*"))/.exec(value)?.[0];
  return [at + (literal ?? value).length, value && MASK];
}

function maskFields(text: string): string {
  let [result, done] = ['', 0];
  ASSIGNED.lastIndex = 0;
  for (let match = ASSIGNED.exec(text); match; match = ASSIGNED.exec(text)) {
    const names = match[0].split(/%5[BD]|%22|%3[AD]|[^\w-]/i);
    if (!names.some(isSecretName)) continue;
    const at = ASSIGNED.lastIndex;
    const inUrl = /[?&]/.test(text[match.index - 1] ?? '');
    const [end, shown] = valueAt(text, at, match[1]!, { inUrl });
    result += text.slice(done, at) + shown;
    done = ASSIGNED.lastIndex = end;
  }
  return result + text.slice(done);
}

let known: RegExp | undefined;

/** A long one is known by its start, as a line may be cut in the middle of it. */
const KNOWN_LENGTH = 40;

function patternFor(secret: string): string {
  const text = secret.slice(0, KNOWN_LENGTH).replace(/[\\^$.*+?()[\]{}|]/g, '\\$&');
  if (secret.length > KNOWN_LENGTH) return `${text}\\S*`;
  // A plain word, such as the password "password", is no secret where it is a part of a path or a name.
  return /^[a-z]{1,11}$/.test(secret) ? `(?<![\\w/-])${text}(?![\\w/-]|["'\\]\\\\]{0,8}[:=])` : text;
}

/** While `write` runs, `safeLine` also hides these values, wherever they are repeated. */
export function withSecrets<T>(secrets: Iterable<string>, write: () => T): T {
  // A shorter one would blank out ordinary words.
  const values = [...new Set(secrets)].filter(({ length }) => length >= 6).slice(-2000);
  const patterns = values.toSorted((a, b) => b.length - a.length).map(patternFor);
  known = patterns.length > 0 ? new RegExp(patterns.join('|'), 'g') : undefined;
  try {
    return write();
  } finally {
    known = undefined;
  }
}

/** Hides password-like fields, tokens and the passwords of URLs in any text: JSON, a query, a log line. */
export function mask(text: string): string {
  return maskFields(known ? text.replace(known, MASK) : text)
    .replace(/(?<![\w-])eyJ[\w-]+\.[\w-]+(\.[\w-]*)?/g, MASK)
    .replace(/\b(Bearer) [\w.~+/=-]{8,}/g, `$1 ${MASK}`)
    .replace(/(:\/\/[^\s:/@]*:)[^\s/]*@/g, `$1${MASK}@`);
}

/** One line that is safe to print: masked, cut to `limit`, with control characters escaped. */
export function safeLine(text: string, limit = 200): string {
  return printable(mask(text.slice(0, limit * 4)), limit);
}

function printable(text: string, limit: number): string {
  const escaped = text.replace(/[\p{Cc}\u202a-\u202e\u2066-\u2069]/gu, (character) => {
    const short = JSON.stringify(character).slice(1, -1);
    return short.length > 1 ? short : `\\u${character.charCodeAt(0).toString(16).padStart(4, '0')}`;
  });
  return escaped.length > limit ? `${escaped.slice(0, limit - 1)}…` : escaped;
}

const MOST_LINES = 15;

/** The same for a message that may have colours and several lines, which the caller indents. */
export function safeLines(text: string, limit: number): string[] {
  // Masked as a whole, as a secret and its name may be on different lines.
  const plain = mask(stripVTControlCharacters(text.slice(0, limit * MOST_LINES * 2)));
  const [first = '', ...more] = plain.split(/\r?\n/);
  const lines = [first, ...more.filter((line) => line.trim())].map((line) =>
    printable(line.replaceAll('\t', '  '), limit),
  );
  return lines.length > MOST_LINES ? [...lines.slice(0, MOST_LINES), '…'] : lines;
}
