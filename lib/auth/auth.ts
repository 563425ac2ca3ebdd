/** The claims of a test identity. `undefined` removes a baseline claim. */
export type Claims = Record<string, unknown>;

export type Headers = Record<string, string>;

/** How test identities reach the app. */
export interface Auth {
  /** Claims that every identity starts with. */
  claims(baseline: Claims): Auth;
  /** Turns claims into the headers that the app's own check accepts, in place of a bearer token. */
  credentials(toHeaders: (claims: Claims) => Headers | Promise<Headers>): Auth;
  /** Leaves the app's credential checks untouched: no test token is accepted. */
  disable(): Auth;
}

/** Collects what `configureAuth` asks for. */
export class AuthSettings implements Auth {
  baseline: Claims = {};
  toHeaders: ((claims: Claims) => Headers | Promise<Headers>) | undefined;
  disabled = false;

  claims(baseline: Claims): this {
    this.baseline = { ...this.baseline, ...baseline };
    return this;
  }

  credentials(toHeaders: (claims: Claims) => Headers | Promise<Headers>): this {
    this.toHeaders = toHeaders;
    return this;
  }

  disable(): this {
    this.disabled = true;
    return this;
  }
}
