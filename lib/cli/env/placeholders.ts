/** A gap that an author has left in a longer text. An address in brackets and a list in JSON are no gaps. */
const GAP =
  /<[^<>@]+>|\[[a-z][a-z_ -]*[a-z]\](?![{+*])(?<!\[a-z(?:a-z)?[_ -]*\])|\$\{\{.*?\}\}|\$\(.*\)|\.{3,}|…|\*{3,}|x{4,}|(?<![a-z])xxx(?![a-z])/gi;
/** These are gaps only as a whole value, as an app may fill in a template such as `(uid={{username}})` itself. */
const WHOLE_GAP = /^(<.*>|\{\{.*\}\}|\{[\w -]+\}|%\w+%|__\w+__|\?+|todo|tbd|fixme)$/i;
const ASKS_FOR_A_VALUE =
  /(^| )(your\w*|(change|replace|fill|set|edit|update) ?(me|this|it|with|in)|placeholder|redacted|goes here|path to)( |$)|^(replace|insert|enter|put|paste|generate|add your)\b.| here$/;

/** The words of a value, whichever way they are joined. */
const wordsOf = (text: string): string =>
  text
    .replace(/([a-z])([A-Z])/g, '$1 $2')
    .toLowerCase()
    .replace(/[^a-z\d]+/g, ' ')
    .trim();

const isProse = (text: string): boolean => /^\S+( \S+){2,}$/.test(text);

/** Whether a text only shows where a value goes. */
export function isPlaceholder(text: string): boolean {
  if (text.startsWith('-----BEGIN')) return !/[\w+/]{40}/.test(text) || /\.\.\.|x{8}/i.test(text);
  if (WHOLE_GAP.test(text) || text.search(GAP) >= 0) return true;
  // "Welcome to your shop" is a value, and "your key from the console" is none.
  const words = wordsOf(text);
  return ASKS_FOR_A_VALUE.test(isProse(text) ? words.split(' ', 2).join(' ') : words);
}

/** Whether a value is a URL on a domain that is reserved for examples, where nothing answers. */
export const isExampleUrl = (text: string): boolean =>
  URL.canParse(text) && /(^|\.)example\.(com|org|net)$/.test(new URL(text).hostname);

const URL_PARTS =
  /^(?<scheme>[a-z][\w+.-]*):\/\/(?:(?<account>.*)@)?(?<host>\[[^\]]*\]|[^:/?]*)(?::(?<port>[^/?]*))?(?<rest>[^]*)$/i;
const NAMES_A_PART = /^(?:[A-Z_]+|(?:db_?)?host(?:name)?)$/;

/** A URL with a value in each of its gaps. Undefined for a text that is no URL, or that lists several. */
export function filledUrl(text: string): string | undefined {
  const { scheme, account, host = '', port, rest = '' } = URL_PARTS.exec(text)?.groups ?? {};
  if (!scheme || /^[^?]*,/.test(text)) return undefined;
  const filled = (part: string): string => (isPlaceholder(part) ? 'test' : part);
  const hasHost = !isPlaceholder(host) && !NAMES_A_PART.test(host);
  const standIn = /^(http|ws)/.test(scheme) ? 'example.test' : 'localhost';
  return [
    `${hasHost ? scheme : scheme.replace('+srv', '')}://`,
    account === undefined ? '' : `${account.replace(/[^:]+/g, filled)}@`,
    hasHost ? host : standIn,
    port && /^\d+$/.test(port) ? `:${port}` : '',
    // In the path of a web address, the app may fill in `{id}` itself.
    rest.replace(/[^/?&=]+/g, (part) =>
      scheme.startsWith('http') && part.startsWith('{') ? part : filled(part),
    ),
  ].join('');
}

/** What a vendor's keys start with, which its SDK may check: `sk_test_` of `sk_test_xxx`. */
export const vendorPrefixOf = (placeholder: string): string =>
  /^(?:[sprw]k[_-](?:(?:test|live|proj|ant)[_-])?|whsec_|re_|xox[abp]-|gh[pos]_|phc_|mailto:|AIza|AKIA)/
    .exec(placeholder)?.[0]
    .replace('live', 'test') ?? '';

/** The choice that switches something off, or keeps it on this machine. */
export const isQuiet = (choice: string): boolean =>
  /^(test|local|false|no|off|none|disabled|memory)$/i.test(choice);

/** The values of a placeholder that lists them, such as `<"or"|"and">` or `true|false`. A quiet one is first. */
export function listedIn(text: string): string[] {
  if (/^(true ?(\/|\||or) ?false|false ?(\/|\||or) ?true)$/i.test(text)) return ['false'];
  const list = /^[<[{]([^<>]+\|[^<>]+)[>\]}]$/.exec(text)?.[1];
  const choices = list?.split('|').map((each) => each.trim().replace(/^['"]|['"]$/g, '')) ?? [];
  return choices.toSorted((a, b) => Number(isQuiet(b)) - Number(isQuiet(a)));
}

/** What a placeholder says of its value, such as `<64 hex characters>`, as the rule of a schema. */
export function ruleIn(placeholder: string): string {
  if (/^x{8}(-x{4}){3}-x{12}$/i.test(placeholder)) return '.uuid()';
  if (/^[^\s@]+@[^\s@]+\.\w+$/.test(placeholder)) return '.email()';
  const words = wordsOf(placeholder);
  const encoding = /\b(hex|base64)/.exec(words)?.[1];
  const characters = /\b(\d{2,3}) ?(?:hex |base64 )?(?:char|digit)/.exec(words)?.[1];
  const bytes = (/\b(\d{2,3}) ?byte/.exec(words) ?? /\brand hex (\d+)/.exec(words))?.[1];
  const length = characters ?? (bytes && encoding !== 'base64' && Number(bytes) * (encoding ? 2 : 1));
  const bound = /\b(min|minimum|least)\b/.test(words) ? 'min' : 'length';
  return `${encoding ? `.${encoding}()` : ''}${length ? `.${bound}(${length})` : ''}`;
}
