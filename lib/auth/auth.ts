import { TestbedError } from '../core/errors.js';

/**
 * The claims of a test identity, in which `undefined` removes a baseline claim.
 * @example const admin: Claims = { sub: '1', roles: ['admin'] };
 */
export type Claims = Record<string, unknown>;

/**
 * The headers of a request, by name.
 * @example auth.credentials(() => ({ 'x-api-key': 'test key' }));
 */
export type Headers = Record<string, string>;

/**
 * How test identities reach the app.
 * @example override configureAuth(auth: Auth) { auth.claims({ roles: ['customer'] }); }
 */
export interface Auth {
  /**
   * Sets the claims that every identity starts with.
   * @example auth.claims({ roles: ['customer'] });
   */
  claims(baseline: Claims): Auth;
  /**
   * Turns claims into the headers that the app's own check accepts, in place of a bearer token.
   * @example auth.credentials(({ sub }) => ({ 'x-api-key': 'test key', 'x-user': String(sub) }));
   */
  credentials(toHeaders: (claims: Claims) => Headers | Promise<Headers>): Auth;
  /**
   * Makes a vendor's method, which takes a token and gives its claims, accept test tokens too.
   * @example auth.verifier(firebaseAuth, 'verifyIdToken');
   */
  verifier<T extends object>(
    owner: T,
    method: keyof T & string,
    toResult?: (claims: Claims) => unknown,
  ): Auth;
  /**
   * Answers the app's `fetch` of a remote key set with a test key, and signs test tokens with that key.
   * @example auth.keySet('https://login.example/.well-known/jwks.json');
   */
  keySet(url: string | URL): Auth;
  /**
   * Leaves the app's credential checks untouched: no test token is accepted.
   * @example auth.disable();
   */
  disable(): Auth;
}

export interface Verifier {
  owner: object;
  method: string;
  toResult(claims: Claims): unknown;
}

/** Collects what `configureAuth` asks for. */
export class AuthSettings implements Auth {
  baseline: Claims = {};
  toHeaders: ((claims: Claims) => Headers | Promise<Headers>) | undefined;
  disabled = false;
  readonly verifiers: Verifier[] = [];
  readonly keySets: URL[] = [];

  claims(baseline: Claims): this {
    this.baseline = { ...this.baseline, ...baseline };
    return this;
  }

  credentials(toHeaders: (claims: Claims) => Headers | Promise<Headers>): this {
    this.toHeaders = toHeaders;
    return this;
  }

  verifier(owner: object, method: string, toResult = (claims: Claims): unknown => claims): this {
    this.verifiers.push({ owner, method, toResult });
    return this;
  }

  keySet(url: string | URL): this {
    if (!URL.canParse(String(url)))
      throw new TestbedError(`auth.keySet() was given ${String(url)}. Give it the whole URL of the key set.`);
    this.keySets.push(new URL(url));
    return this;
  }

  disable(): this {
    this.disabled = true;
    return this;
  }
}
