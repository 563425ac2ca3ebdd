import { checksRequests, hasOwnTokens, type Recipe, type SignIn } from './recipe.js';

const PACKAGES = [
  'express-session',
  'cookie-session',
  'nestjs-session',
  '@fastify/session',
  '@fastify/secure-session',
];
/** `session.key`, `session['key']` and `session.get('key')`. */
const READ =
  /\bsession\b(?: as [^)]*\))?(?:[?!]?\.get(?:<[^()]*>)?\(\s*['"](\w+)|[?!]?\.(\w+)\b(?!\()|(?:\?\.)?\[['"](\w+))/g;
const OF_THE_LIBRARY = /^(id|sessionId|cookie|passport|isNew|isChanged|isPopulated)$/;
const AN_ID = /^((user|account|member|customer|admin|auth)_?id|uid|sub|user_?name)$/i;
const A_USER = /^(current_?)?(user|account|member|customer|admin)$/i;
const WHOLE_USER = '{ id: sub, ...claims }';

/** What the app's serializer keeps of a user: one field, or else the whole. */
function ofPassport(code: string): Partial<SignIn> {
  const kept =
    /\b(?:serializeUser|registerUserSerializer)\b[^]{0,400}?(?:\(\s*(?:null|undefined),|return|async \([^)]*\) =>)\s*([^;\n]+)/.exec(
      code,
    )?.[1];
  const isOneField = !kept?.startsWith('{') && /\w\??\.\w/.test(kept ?? '');
  const [claims, user] = isOneField ? ['{ sub }', 'sub'] : ['{ sub, ...claims }', WHOLE_USER];
  const data = code.includes('@fastify/passport') ? user : `{ user: ${user} }`;
  return { lines: [`auth.session((${claims}) => ({`, `  passport: ${data},`, '}));'] };
}

/** The literal that a login stores under a key. */
const literalFor = (key: string, code: string): string | undefined =>
  new RegExp(String.raw`\bsession(?:\.${key} =|\.set\(['"]${key}['"],)\s*(true|'[^'\n]+')`).exec(code)?.[1];

export const session: Recipe = (app) => {
  const { has, sources, code } = app;
  if (!PACKAGES.some(has)) return undefined;
  const guards = sources.map(({ text }) => text).filter(checksRequests);
  const usesPassport = /\b[pP]assport\.(session|secureSession)\(/.test(code);
  const keysIn = (text: string): string[] =>
    Array.from(text.matchAll(READ), (match) => match[1] ?? match[2] ?? match[3] ?? '').filter(
      (key) => !OF_THE_LIBRARY.test(key),
    );
  const namesUser = (key: string): boolean => AN_ID.test(key) || A_USER.test(key);
  const guard = guards.find((text) => keysIn(text).some(namesUser));
  if (usesPassport && !guard) return ofPassport(code);
  const keys = [...new Set(guard ? keysIn(guard) : keysIn(code).filter(namesUser))];
  const userKey = keys.find(namesUser);
  // Beside tokens, a session may only hold the state of an OAuth login.
  if (!guard && hasOwnTokens(app)) return undefined;
  if (!userKey)
    return {
      notes: [
        `init cannot tell what a login keeps in the session. If t.as() needs one, add to configureAuth(auth):\n  auth.session(({ sub }) => ({ userId: sub }));`,
      ],
    };
  const others = keys.filter((key) => key !== userKey).map((key) => ({ key, value: literalFor(key, code) }));
  const unknown = others.filter(({ value }) => !value).map(({ key }) => key);
  return {
    lines: [
      'auth.session(({ sub, ...claims }) => ({',
      `  ${userKey}: ${A_USER.test(userKey) ? WHOLE_USER : 'sub'},`,
      ...others.flatMap(({ key, value }) => (value ? `  ${key}: ${value},` : [])),
      '  ...claims,',
      '}));',
    ],
    notes:
      unknown.length > 0
        ? [`Your guard also reads ${unknown.join(', ')} from the session. Give that to t.as() as a claim.`]
        : [],
  };
};
