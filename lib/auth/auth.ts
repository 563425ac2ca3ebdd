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
   * Sends the test token in this cookie too, with `signed` as one that the app has signed.
   * @example auth.cookie('access_token', { signed: true });
   */
  cookie(name: string, options?: { signed?: boolean }): Auth;
  /**
   * Turns claims into what a login leaves in `request.session`.
   * @example auth.session(({ sub }) => ({ userId: sub }));
   */
  session(toData: (claims: Claims) => object): Auth;
  /**
   * Signs in with a real session of Better Auth, whose instance is a provider or an export of the file that `load` imports.
   * @example auth.betterAuth();
   */
  betterAuth(load?: () => unknown): Auth;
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
   * Answers the app's `fetch` of a remote key set with a test key, and signs test tokens with that key and with the fields of `header`.
   * @example auth.keySet('https://login.example/.well-known/jwks.json');
   */
  keySet(url: string | URL, header?: Record<string, string>): Auth;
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

/** The characters that RFC 6265 allows. */
const COOKIE_NAME = /^[\w!#$%&'*+.^`|~-]+$/;

/** Collects what `configureAuth` asks for. */
export class AuthSettings implements Auth {
  baseline: Claims = {};
  toHeaders: ((claims: Claims) => Headers | Promise<Headers>) | undefined;
  toSession: ((claims: Claims) => object) | undefined;
  betterAuthSource: { load?: () => unknown } | undefined;
  tokenHeader: Record<string, string> = {};
  disabled = false;
  readonly cookies: Array<{ name: string; signed: boolean }> = [];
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

  cookie(name: string, { signed = false } = {}): this {
    if (typeof name !== 'string' || !COOKIE_NAME.test(name))
      throw new TestbedError(
        `auth.cookie() was given ${JSON.stringify(name)}. Give it the name of a cookie.`,
      );
    this.cookies.push({ name, signed });
    return this;
  }

  session(toData: (claims: Claims) => object): this {
    this.toSession = toData;
    return this;
  }

  betterAuth(load?: () => unknown): this {
    this.betterAuthSource = { load };
    return this;
  }

  verifier(owner: object, method: string, toResult = (claims: Claims): unknown => claims): this {
    // `import * as` gives a copy of a CommonJS package, and the package itself as its default.
    const inner: unknown = Reflect.get(Object(owner), 'default');
    const isCopy = typeof Reflect.get(Object(inner), method) === 'function';
    this.verifiers.push({ owner: isCopy ? Object(inner) : owner, method, toResult });
    return this;
  }

  keySet(url: string | URL, header: Record<string, string> = {}): this {
    if (!URL.canParse(String(url)))
      throw new TestbedError(`auth.keySet() was given ${String(url)}. Give it the whole URL of the key set.`);
    this.keySets.push(new URL(url));
    this.tokenHeader = { ...this.tokenHeader, ...header };
    return this;
  }

  disable(): this {
    this.disabled = true;
    return this;
  }
}
