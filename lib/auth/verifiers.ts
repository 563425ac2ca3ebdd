import { generateKeyPairSync, sign, type KeyObject } from 'node:crypto';
import { callbackify } from 'node:util';
import { TestbedError } from '../core/errors.js';
import { assign, patch } from '../node/patch.js';
import type { Claims, Verifier } from './auth.js';
import { callingStyleOf, type CallingStyle, type Method } from './calling-style.js';
import { encode, type TokenIssuer } from './token-issuer.js';

/** Makes a vendor's function answer for test tokens. It gets all others as before. Returns the undo. */
export function standBehind({ owner, method, toResult }: Verifier, issuer: TokenIssuer): () => void {
  const real: unknown = Reflect.get(Object(owner), method);
  if (typeof real !== 'function' || Object.prototype.toString.call(owner) === '[object Module]') {
    throw new TestbedError(
      `auth.verifier() cannot replace "${method}": it is no method of an object that can be changed.\n` +
        `Give it the verifier or its class's prototype. For jose's jwtVerify, use auth.keySet(url).`,
    );
  }
  const vendors = real as Method;
  const isJsonWebToken = method === 'verify' && 'JsonWebTokenError' in owner;
  const styles = new Map<string, CallingStyle>();
  return assign(owner, method, function (this: unknown, token: unknown, ...rest: unknown[]): unknown {
    if (!issuer.recognizes(token)) return vendors.call(this, token, ...rest);
    const answer = (): unknown => {
      if (issuer.users.has(token)) return issuer.users.get(token);
      if (!isJsonWebToken) return toResult(issuer.verify(token));
      // Its own check, with the test key, gives its own errors and honours the app's options.
      const options = typeof rest[1] === 'object' ? (rest[1] as object) : undefined;
      return toResult(
        vendors.call(this, token, issuer.secret, issuer.verifyOptions(token, options)) as Claims,
      );
    };
    const shape = typeof rest.at(-1);
    if (!styles.has(shape)) styles.set(shape, callingStyleOf(method, vendors, this, [token, ...rest]));
    if (styles.get(shape) === 'sync') return answer();
    const answered = Promise.resolve().then(answer);
    if (styles.get(shape) === 'promise') return answered;
    return callbackify(() => answered)(rest.at(-1) as () => void);
  });
}

const KEY_ID = 'nest-testbed-key-set';
/** One for the process, as a verifier keeps the keys that it has fetched. */
let keys: { publicKey: KeyObject; privateKey: KeyObject } | undefined;
const keyPair = (): NonNullable<typeof keys> =>
  (keys ??= generateKeyPairSync('rsa', { modulusLength: 2048 }));

export function signForKeySet(claims: Claims, header: object): string {
  const content = `${encode({ typ: 'JWT', ...header, alg: 'RS256', kid: KEY_ID })}.${encode(claims)}`;
  return `${content}.${sign('sha256', Buffer.from(content), keyPair().privateKey).toString('base64url')}`;
}

/** Answers `fetch` at `url` with the test key. Returns the undo. */
export function serveKeySet(url: URL): () => void {
  return patch(globalThis, 'fetch', (real) => async (input, options) => {
    if (String(input instanceof Request ? input.url : input) !== url.href) return real(input, options);
    const key = { ...keyPair().publicKey.export({ format: 'jwk' }), kid: KEY_ID, alg: 'RS256', use: 'sig' };
    return Response.json({ keys: [key] });
  });
}
