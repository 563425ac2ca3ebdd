const MASK = '***';
const SECRET_NAME = String.raw`[\w-]*(?:passw(?:or)?d|passphrase|pwd|secret|token|api[-_]?key|private[-_]?key|authorization|cookie|credential)[\w-]*|pass|pin|cvv|cvc|otp`;
const IS_SECRET = new RegExp(`^(?:${SECRET_NAME})$`, 'i');
const QUOTED = String.raw`\\"(?:[^"\\]|\\[^"])*\\"|"(?:[^"\\]|\\.)*"?|'(?:[^'\\]|\\.)*'?`;
const FIELD = new RegExp(
  String.raw`(?<![\w-])(${SECRET_NAME})((?:\\?["'])?\s*[:=]\s*)(${QUOTED}|\[[^\]]*\]?|(?![$?]\d*)(?:Bearer |Basic )?[^\s&,;{}]+)`,
  'gi',
);

export function isSecretName(name: string): boolean {
  return IS_SECRET.test(name);
}

/** Hides password-like fields, tokens and the passwords of URLs in any text: JSON, a query, a log line. */
function mask(text: string): string {
  return text
    .replace(FIELD, (_, name: string, between: string, value: string) => {
      const quote = /^\\?["']/.exec(value)?.[0] ?? '';
      return name + between + quote + MASK + quote;
    })
    .replace(/\beyJ[\w-]+\.[\w-]+(\.[\w-]*)?/g, MASK)
    .replace(/\b(Bearer) [\w.~+/=-]{8,}/g, `$1 ${MASK}`)
    .replace(/(:\/\/[^\s:/@]*:)[^\s/]*@/g, `$1${MASK}@`);
}

/** One line that is safe to print: masked, cut to `limit`, with control characters escaped. */
export function safeLine(text: string, limit = 200): string {
  const escaped = mask(text.slice(0, limit * 4)).replace(
    /[\p{Cc}\u202a-\u202e\u2066-\u2069]/gu,
    (character) => {
      const short = JSON.stringify(character).slice(1, -1);
      return short.length > 1 ? short : `\\u${character.charCodeAt(0).toString(16).padStart(4, '0')}`;
    },
  );
  return escaped.length > limit ? `${escaped.slice(0, limit - 1)}…` : escaped;
}
