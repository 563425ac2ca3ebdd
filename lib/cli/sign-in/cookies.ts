import { quoted, type Source } from '../files.js';
import { nearGuards, type Recipe } from './recipe.js';

const JAR = String.raw`\b(cookies|signedCookies)\b(?: as [^)]*\))?`;
/** `cookies.name`, `cookies?.['name']` and `cookies[CONSTANT]`, but not `cookies.split()`. */
const READ = new RegExp(String.raw`${JAR}(?:[?!]?\.(\w+)\b(?!\()|(?:\?\.|!)?\[([^\]]+)\])`, 'g');
/** `const { name } = request.cookies`. */
const TAKEN_APART = new RegExp(String.raw`\{\s*(\w+)[^{}]*\}\s*=\s*[\w.?]*${JAR}`, 'g');
const IS_A_TOKEN = /token|jwt|auth|access|session/i;
const IS_ANOTHER = /refresh|[cx]srf|state|nonce|verifier|lang|locale|theme|redirect|2fa|mfa/i;

interface Read {
  /** The code that gives the cookie's name. */
  expression: string;
  signed: boolean;
  file: Source;
}

function readsIn(file: Source): Read[] {
  const read = (jar: string | undefined, expression: string): Read => ({
    expression: expression.trim(),
    signed: jar === 'signedCookies' || file.text.includes('unsignCookie('),
    file,
  });
  return [
    ...Array.from(file.text.matchAll(READ), ([, jar, name, key]) => read(jar, key ?? `'${name}'`)),
    ...Array.from(file.text.matchAll(TAKEN_APART), ([, name, jar]) => read(jar, `'${name}'`)),
  ];
}

/** The text that a literal, a constant or a member of an object or an enum stands for, if only one can be meant. */
function textOf(expression: string, { text }: Source, code: string): string | undefined {
  const literal = /^(['"`])([^'"`$]+)\1$/.exec(expression)?.[2];
  if (literal || !/^[\w.]+$/.test(expression)) return literal;
  const [name, owner] = expression.split('.').toReversed();
  const declared = new RegExp(
    String.raw`\b${name}(?:: string)?\s*[:=]\s*(?:[^'"\n;]*(?:\?\?|\|\|)\s*)?['"]([^'"]+)['"]`,
    'g',
  );
  const ownersBody =
    owner && new RegExp(String.raw`\b(?:const|enum|class) ${owner}\b[^{]*\{[^}]*`).exec(code)?.[0];
  const [values] = [ownersBody ?? '', text, code]
    .map((place) => new Set(Array.from(place.matchAll(declared), ([, value]) => value)))
    .filter(({ size }) => size > 0);
  return values?.size === 1 ? [...values][0] : undefined;
}

/** A token that the app reads from a cookie. `verifiesTokens`: whether it has a check that takes test tokens. */
export const tokenCookie =
  (verifiesTokens: boolean): Recipe =>
  (app) => {
    const reads = nearGuards(app)
      .flatMap(readsIn)
      .map((read) => ({ ...read, name: textOf(read.expression, read.file, app.code) }))
      .filter(({ name, expression }) => !IS_ANOTHER.test(`${name} ${expression}`));
    const read =
      reads.find(({ name }) => name && IS_A_TOKEN.test(name)) ??
      reads.find(({ file }) => /verify|jwtFromRequest/.test(file.text)) ??
      reads.find(({ expression }) => IS_A_TOKEN.test(expression));
    if (!read) return undefined;
    // An app that takes the header as well may ask a request with the cookie for a CSRF token.
    if (/bearer/i.test(read.file.text) && /[cx]srf/i.test(app.code)) return undefined;
    if (!verifiesTokens)
      return {
        notes: [
          `init cannot tell how ${read.file.path} checks its cookie. For t.as(), log in through your own route in configureAuth(auth):\n  auth.credentials(async (claims) => ({ cookie: '<what your login sets>' }));`,
        ],
      };
    const call = (name: string): string =>
      `auth.cookie(${quoted(name)}${read.signed ? ', { signed: true }' : ''});`;
    if (read.name) return { lines: [call(read.name)] };
    return {
      notes: [
        `init cannot tell the name of the cookie that ${read.file.path} reads. For t.as(), add to configureAuth(auth):\n  ${call('<name>')}`,
      ],
    };
  };
