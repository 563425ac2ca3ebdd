import { patch } from '../core/patch.js';
import type { TokenIssuer } from './token-issuer.js';

type Verify = (token: string, options?: object) => unknown;

export interface JwtService {
  options?: { verifyOptions?: object };
  verify: Verify;
  verifyAsync: Verify;
}

/** Makes a `JwtService` check test tokens against the test key. It checks all others as before. */
export function acceptTestTokens(service: JwtService, issuer: TokenIssuer): Array<() => void> {
  return (['verify', 'verifyAsync'] as const).map((method) =>
    patch(service, method, (real) => (token, options) => {
      if (issuer.users.has(token)) {
        const user = issuer.users.get(token);
        return method === 'verify' ? user : Promise.resolve(user);
      }
      if (!issuer.recognizes(token)) return real.call(service, token, options);
      const rules = issuer.verifyOptions(token, { ...service.options?.verifyOptions, ...options });
      const withTestKey = Object.create(service, { options: { value: {} } }) as JwtService;
      return real.call(withTestKey, token, { ...rules, secret: issuer.secret });
    }),
  );
}
