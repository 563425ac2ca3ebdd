import { patch } from '../node/patch.js';
import { verifyOptionsOf, withoutKeys, type JwtService } from '../internals/nest-jwt.js';
import type { TokenIssuer } from './token-issuer.js';

/** Makes a `JwtService` check test tokens against the test key. It checks all others as before. */
export function acceptTestTokens(service: JwtService, issuer: TokenIssuer): Array<() => void> {
  return (['verify', 'verifyAsync'] as const).map((method) =>
    patch(service, method, (real) => (token, options) => {
      if (issuer.users.has(token)) {
        const payload = issuer.users.get(token);
        const { complete } = { ...verifyOptionsOf(service), ...options } as { complete?: boolean };
        const user = complete
          ? { header: { alg: 'HS256', typ: 'JWT' }, payload, signature: token.split('.')[2] }
          : payload;
        return method === 'verify' ? user : Promise.resolve(user);
      }
      if (!issuer.recognizes(token)) return real.call(service, token, options);
      const rules = issuer.verifyOptions(token, { ...verifyOptionsOf(service), ...options });
      return real.call(withoutKeys(service), token, { ...rules, secret: issuer.secret });
    }),
  );
}
