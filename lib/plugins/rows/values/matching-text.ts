/** The characters that one place of a text may have, the most readable first. */
type Place = string;

const ALPHABET = 'abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789-_.+@#/: ';
const POSIX: Record<string, string> = {
  alpha: 'a-zA-Z',
  alnum: 'a-zA-Z0-9',
  digit: '0-9',
  xdigit: '0-9a-fA-F',
  lower: 'a-z',
  upper: 'A-Z',
  space: '\\s',
};
const TOKEN =
  /\(\?[a-z]+\)|\((?:\?(?:<?[=!]|:))?|\[\^?\]?(?:\[:\w+:\]|\\.|[^\]])*\]|\\.|(?:\{\d+,?\d*\}|[*+?])\??|[^]/g;
/** Room to count in, where a pattern leaves the length open. */
const OPEN_REPEATS = 4;

function placeOf(token: string): Place {
  if (!/^(\[.|\\[dwsDWS]|\.)/.test(token)) return token.at(-1)!;
  try {
    const pattern = new RegExp(token.replace(/\[:(\w+):\]/g, (_, name: string) => POSIX[name] ?? ''));
    const all = [...ALPHABET].filter((character) => pattern.test(character)).join('');
    // One case only, since a unique index may ignore the case.
    return /[a-z]+|[A-Z]+|\d+/.exec(all)?.[0] ?? (all[0] || token[1]!);
  } catch {
    return token;
  }
}

function repeats(token: string, place: Place[]): number {
  const isChoice = place.length === 1 && place[0]!.length > 1;
  const [, least = token[0] === '+' ? '1' : '0', comma = ',', most] = /^\{(\d+)(,?)(\d*)/.exec(token) ?? [];
  if (!isChoice || !comma || token[0] === '?') return Number(least);
  return Math.max(Number(least), Math.min(OPEN_REPEATS, Number(most) || Infinity));
}

/** Takes the tokens up to the end of a group, and gives the places of its first alternative. */
function placesOf(tokens: string[]): Place[] {
  const parts: Place[][] = [];
  let first: Place[] | undefined;
  for (let token = tokens.shift(); token && token !== ')'; token = tokens.shift()) {
    if (token === '|') first ??= parts.flat();
    else if (/^(\^|\$|\\[AZbmMy]|\(\?[a-z]+\))$/.test(token)) continue;
    else if (token[0] === '(') parts.push(placesOf(tokens).filter(() => !/[=!]/.test(token)));
    else if (/^([*+?]|\{\d)/.test(token)) {
      const last = parts.pop() ?? [];
      parts.push(Array.from({ length: repeats(token, last) }, () => last).flat());
    } else parts.push([placeOf(token)]);
  }
  return first ?? parts.flat();
}

/** Texts that a simple regular expression matches, a different one for each number while there is room. */
export function matchingText(pattern: string): (n: number) => string {
  const places = placesOf(pattern.match(TOKEN) ?? []);
  return (n) => {
    let rest = n - 1;
    return places.reduceRight((text, place) => {
      const character = place[rest % place.length]!;
      rest = Math.floor(rest / place.length);
      return character + text;
    }, '');
  };
}

const literally = (character: string): string => character.replace(/\W/, '\\$&');

export const likeAsPattern = (like: string): string =>
  like.replace(/\\?[^]/g, (part) => ({ '%': '[a-z]+', _: '[a-z]' })[part] ?? literally(part.at(-1)!));

export const globAsPattern = (glob: string): string =>
  glob.replace(/\[[^\]]+\]|[^]/g, (part) =>
    part.length > 1 ? part : ({ '*': '[a-z]+', '?': '[a-z]' }[part] ?? literally(part)),
  );
