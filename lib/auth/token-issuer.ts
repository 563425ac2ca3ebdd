import { createHmac, randomBytes } from 'node:crypto';
import type { Claims } from './auth.js';

const KEY_ID = 'nest-testbed';

export const encode = (part: object): string => Buffer.from(JSON.stringify(part)).toString('base64url');

function decode(token: unknown, part: 0 | 1): Record<string, unknown> | undefined {
  if (typeof token !== 'string') return undefined;
  try {
    return JSON.parse(Buffer.from(token.split('.')[part] ?? '', 'base64url').toString()) ?? undefined;
  } catch {
    return undefined;
  }
}

/** Signs test tokens with a key that exists only in this object. The app's own JWT library checks them. */
export class TokenIssuer {
  readonly secret = randomBytes(32).toString('hex');
  /** The `request.user` that each token of `asUser` stands for. */
  readonly users = new Map<unknown, unknown>();

  sign(claims: Claims): string {
    const content = `${encode({ alg: 'HS256', typ: 'JWT', kid: KEY_ID })}.${encode(claims)}`;
    return this.#signed(content);
  }

  #signed(content: string): string {
    return `${content}.${createHmac('sha256', this.secret).update(content).digest('base64url')}`;
  }

  /** The claims of a test token. Throws if it is forged or out of date. */
  verify(token: string): Claims {
    const claims = decode(token, 1);
    if (!claims || this.#signed(token.split('.', 2).join('.')) !== token)
      throw new Error('invalid signature');
    const seconds = Date.now() / 1000;
    if (Number(claims.exp) <= seconds || Number(claims.nbf) > seconds)
      throw new Error('the token is out of date');
    return claims;
  }

  /** Whether a token says that it is a test token. It may still be forged. */
  recognizes(token: unknown): token is string {
    return decode(token, 0)?.kid === KEY_ID;
  }

  /** The app's `jsonwebtoken` options for a test token. A rule about a claim applies if the test gave it. */
  verifyOptions(token: string, appOptions: object | undefined): object {
    const claims = decode(token, 1) ?? {};
    const options: Record<string, unknown> = { ...appOptions, algorithms: ['HS256'] };
    const rules = { issuer: 'iss', audience: 'aud', maxAge: 'iat' };
    for (const [rule, claim] of Object.entries(rules)) if (!(claim in claims)) delete options[rule];
    return options;
  }
}
