import { createHmac, randomUUID } from 'node:crypto';
import { TestbedError } from '../core/errors.js';
import { contextOf, type BetterAuthContext } from '../internals/better-auth.js';
import type { Claims, Headers } from './auth.js';

/** Without calling a getter. */
const fieldsOf = (value: unknown): unknown[] =>
  Object.values(Object.getOwnPropertyDescriptors(Object(value))).map((field) => field.value);

/** `holders`: the app's providers or a module's exports. The instance is one of them, or a field of one. */
async function findContext(holders: unknown[]): Promise<BetterAuthContext> {
  const context = [...holders, ...holders.flatMap(fieldsOf)].map(contextOf).find(Boolean);
  if (context) return context;
  throw new TestbedError(
    `cannot sign in: auth.betterAuth() found no instance of Better Auth among the app's providers.\n` +
      `Give it the file that exports yours: auth.betterAuth(() => import('../src/auth.js')).`,
  );
}

/** The id of the user whom `sub` or else `email` names. The other claims become that user's fields. */
async function userFor({ internalAdapter: users }: BetterAuthContext, claims: Claims): Promise<string> {
  const { sub, id = sub, ...fields } = claims;
  const email = typeof fields.email === 'string' ? fields.email : undefined;
  const known =
    id === undefined
      ? email && (await users.findUserByEmail(email))?.user
      : await users.findUserById(String(id));
  if (known) {
    if (Object.keys(fields).length > 0) await users.updateUser(known.id, fields);
    return known.id;
  }
  const name = String(id ?? randomUUID());
  const defaults = { name, email: `${name}@example.test`, emailVerified: true };
  return (await users.createUser({ ...defaults, ...(id !== undefined && { id: name }), ...fields })).id;
}

/** Gives the function that stores a real session for some claims, and resolves to its cookie. */
export function betterAuthSessions(holders: () => Promise<unknown[]>): (claims: Claims) => Promise<Headers> {
  async function signIn(claims: Claims): Promise<Headers> {
    const context = await findContext(await holders());
    const { token } = await context.internalAdapter.createSession(await userFor(context, claims));
    const signature = createHmac('sha256', context.secret).update(token).digest('base64');
    return {
      cookie: `${context.authCookies.sessionToken.name}=${encodeURIComponent(`${token}.${signature}`)}`,
    };
  }
  // One at a time, or two clients of a new user would both create it.
  let last: Promise<unknown> = Promise.resolve();
  return (claims) => {
    const headers = last.then(() => signIn(claims));
    last = headers.catch(() => {});
    return headers;
  };
}
