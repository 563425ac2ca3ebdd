/** Who a client is: claims for the app to validate, or the finished `request.user`. */
export type Identity = { claims: object } | { user: unknown };

/** What a request carries to prove an identity. */
export interface Credentials {
  headers: Record<string, string> | Promise<Record<string, string>>;
  token?: string;
  user?: unknown;
}
