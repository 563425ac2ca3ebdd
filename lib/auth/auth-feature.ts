import { randomUUID } from 'node:crypto';
import type { INestApplicationContext } from '@nestjs/common';
import { TestbedError } from '../core/errors.js';
import { servesHttp, type Boot, type Feature } from '../core/feature.js';
import type { Credentials, Identity } from '../core/identity.js';
import type { Exchange } from '../core/records.js';
import type { RunningTestbed, TestScope } from '../core/test-scope.js';
import { isNestJwtService, type JwtService } from '../internals/nest-jwt.js';
import { instancesNamed, valuesOf } from '../internals/nest.js';
import { AuthSettings, type Auth, type Claims, type Headers } from './auth.js';
import { betterAuthSessions } from './better-auth.js';
import { acceptTestTokens } from './fake-jwt-service.js';
import { FakePassport } from './fake-passport.js';
import { addToRequests, signedCookie, type RequestState } from './request-state.js';
import { TokenIssuer } from './token-issuer.js';
import { serveKeySet, signForKeySet, standBehind } from './verifiers.js';

const DISABLED = 'configureAuth() called auth.disable()';

/** Makes the app accept test identities, and turns an identity into credentials. */
export class AuthFeature implements Feature {
  readonly #issuer = new TokenIssuer();
  #settings = new AuthSettings();
  #passport: FakePassport | undefined;
  #app: INestApplicationContext | undefined;
  /** What the requests of each identity are to be given. */
  readonly #sessions = new WeakMap<Identity, object>();
  #acceptsTokens = false;
  #checksUsers = false;

  constructor(
    private readonly testbed: RunningTestbed,
    private readonly configure: (auth: Auth) => unknown,
  ) {}

  async beforeBoot(boot: Boot): Promise<void> {
    this.#settings = new AuthSettings();
    await this.configure(this.#settings);
    const issuer = this.#settings.disabled ? undefined : this.#issuer;
    for (const each of issuer ? this.#settings.verifiers : [])
      boot.undo.push(standBehind(each, this.#issuer));
    for (const url of issuer ? this.#settings.keySets : []) boot.undo.push(serveKeySet(url));
    this.#passport = await FakePassport.install(this.testbed, boot, issuer);
    boot.undo.push(() => (this.#passport = undefined));
  }

  beforeInit(app: INestApplicationContext, boot: Boot): void {
    const settings = this.#settings;
    this.#app = app;
    boot.undo.push(() => (this.#app = undefined));
    if (settings.disabled || !servesHttp(app)) return;
    if (settings.toSession || settings.cookies.some(({ signed }) => signed))
      addToRequests(app, (exchange) => this.#stateOf(exchange));
    const source = settings.betterAuthSource;
    if (source)
      settings.toHeaders ??= betterAuthSessions(async () =>
        source.load ? [await source.load()] : valuesOf(app),
      );
  }

  #stateOf({ sender, token }: Exchange): RequestState {
    const signed = this.#settings.cookies.filter((cookie) => cookie.signed);
    return {
      session: sender && this.#sessions.get(sender),
      signedCookies: token ? Object.fromEntries(signed.map(({ name }) => [name, token])) : undefined,
    };
  }

  /** A token goes in the Authorization header, and in each cookie that the app may look for it in. */
  #carrying(token: string): Credentials {
    const app = this.#app;
    const cookies = this.#settings.cookies.flatMap(({ name, signed }) => {
      const value = signed ? app && servesHttp(app) && signedCookie(app, token) : token;
      return value ? `${name}=${encodeURIComponent(value)}` : [];
    });
    const headers: Headers = { authorization: `Bearer ${token}` };
    if (cookies.length > 0) headers.cookie = cookies.join('; ');
    return { token, headers };
  }

  afterBoot(app: INestApplicationContext, boot: Boot): void {
    this.#passport?.adoptStrategies();
    if (this.#settings.disabled) return;
    const services = instancesNamed<JwtService>(app, 'JwtService').filter(isNestJwtService);
    for (const service of services)
      for (const undo of acceptTestTokens(service, this.#issuer)) boot.undo.push(undo);
    this.#checksUsers =
      services.length + this.#settings.verifiers.length > 0 || !!this.#passport?.hasStrategy;
    this.#acceptsTokens =
      [services, this.#settings.verifiers, this.#settings.keySets].some(({ length }) => length > 0) ||
      !!this.#passport?.hasJwtStrategy;
  }

  tokenFor(claims: object): string {
    if (this.#settings.disabled) throw new TestbedError(`cannot make a test token: ${DISABLED}.`);
    const merged = this.#merge(claims);
    return this.#settings.keySets.length > 0
      ? signForKeySet(merged, this.#settings.tokenHeader)
      : this.#issuer.sign(merged);
  }

  /** Throws if the app has no way to accept the identity. */
  check(identity: Identity): void {
    const { disabled, toHeaders, toSession } = this.#settings;
    if ('claims' in identity && toHeaders) return;
    if (disabled)
      throw new TestbedError(`cannot sign in: ${DISABLED}. Remove it, or add auth.credentials().`);
    if ('user' in identity || this.#acceptsTokens || toSession) return;
    throw new TestbedError(
      `cannot sign in with claims: the app has no passport-jwt strategy and no JwtService.\n` +
        `Say how claims become headers, in configureAuth(auth): auth.credentials((claims) => ({ 'x-api-key': ` +
        `... })). For a session, use auth.session(). For another passport strategy, use asUser(user). For a vendor's check, use auth.verifier() or auth.keySet().`,
    );
  }

  credentials(identity: Identity, scope: TestScope): Credentials {
    this.check(identity);
    if ('user' in identity) {
      const token = this.#issuer.sign({ jti: randomUUID() });
      this.#issuer.users.set(token, identity.user);
      scope.undo.push(() => this.#issuer.users.delete(token));
      // Setting request.user is enough for some apps, so only their answer shows that it was not.
      scope.undo.push(() => {
        if (
          this.#checksUsers ||
          !scope.exchanges.items.some((each) => each.token === token && each.status === 401)
        )
          return;
        throw new TestbedError(
          `asUser() was answered with 401: the app has neither passport nor a JwtService, so its own check saw an unknown token.\n` +
            `Use as(claims), with auth.verifier(), auth.keySet() or auth.credentials() in configureAuth(auth).`,
        );
      });
      return { ...this.#carrying(token), user: identity.user };
    }
    const { toHeaders, toSession } = this.#settings;
    const claims = this.#merge(identity.claims);
    if (toSession) this.#sessions.set(identity, toSession(claims));
    if (toHeaders) return { headers: toHeaders(claims) };
    return this.#acceptsTokens ? this.#carrying(this.tokenFor(identity.claims)) : { headers: {} };
  }

  #merge(claims: object): Claims {
    if (typeof claims !== 'object' || claims === null || Array.isArray(claims)) {
      throw new TestbedError(`claims must be an object such as { sub: '1' }, not ${JSON.stringify(claims)}.`);
    }
    const merged = Object.entries({ ...this.#settings.baseline, ...claims });
    return Object.fromEntries(merged.filter(([, value]) => value !== undefined));
  }
}
