import type { IncomingMessage } from 'node:http';
import type { Boot } from '../core/feature.js';
import { optionalPeer } from '../project/optional-peer.js';
import { origin } from '../core/origin.js';
import type { RunningTestbed } from '../core/test-scope.js';
import * as internals from '../internals/passport.js';
import type { TokenIssuer } from './token-issuer.js';

const byTestbed = new Map<RunningTestbed, FakePassport>();

function choose(name: string, registered: internals.Strategy): internals.Strategy {
  const testbed = origin.getStore()?.testbed;
  const passport = (testbed && byTestbed.get(testbed)) ?? [...byTestbed.values()].at(-1);
  return passport ? passport.strategy(name, registered) : registered;
}

/** The token of the test identity that a request was sent with, unless the test replaced the header. */
function identityToken(request: Partial<IncomingMessage> | undefined): string | undefined {
  const token = origin.getStore()?.exchange?.token;
  return token && request?.headers?.authorization === `Bearer ${token}` ? token : undefined;
}

/** One app's passport strategies, each behind a stand-in that also accepts test identities. */
export class FakePassport {
  #own: internals.Strategies = {};
  readonly #atStart: internals.Strategies;

  private constructor(
    private readonly registry: internals.Strategies,
    private readonly issuer: TokenIssuer | undefined,
  ) {
    this.#atStart = { ...registry };
  }

  /** With no `issuer`, the app only keeps its own strategies. */
  static async install(
    testbed: RunningTestbed,
    boot: Boot,
    issuer?: TokenIssuer,
  ): Promise<FakePassport | undefined> {
    const loaded = await optionalPeer('passport', () => import('passport'));
    if (!loaded) return undefined;
    const passport = loaded.default;
    const fake = new FakePassport(internals.strategiesOf(passport), issuer);
    byTestbed.set(testbed, fake);
    boot.undo.push(internals.interceptLookup(passport, choose));
    boot.undo.push(() => {
      byTestbed.delete(testbed);
      fake.#unregister({ bootFailed: boot.failed });
    });
    return fake;
  }

  /** Takes what has been registered since `install` as this app's. */
  adoptStrategies(): void {
    const added = Object.entries(this.registry).filter(
      ([name, strategy]) => this.#atStart[name] !== strategy,
    );
    this.#own = Object.fromEntries(added);
  }

  get hasStrategy(): boolean {
    return Object.keys(this.registry).some((name) => name !== 'session' && this.#real(name));
  }

  get hasJwtStrategy(): boolean {
    return Object.keys(this.registry).some((name) => internals.isJwtStrategy(this.#real(name)));
  }

  #real(name: string, registered: internals.Strategy = this.registry[name]): internals.Strategy {
    if (Object.hasOwn(this.#own, name)) return this.#own[name];
    const anothers = [...byTestbed.values()].some((other) => other.#own[name] === registered);
    return anothers && internals.isProvider(registered) ? undefined : registered;
  }

  strategy(name: string, registered: internals.Strategy): internals.Strategy {
    const real = this.#real(name, registered);
    const { issuer } = this;
    // `session` restores a login on every request; it checks no credential.
    if (!real || !issuer || name === 'session') return real;
    const standIn = Object.create(real);
    standIn.authenticate = function (this: internals.Strategy, request: IncomingMessage, options: unknown) {
      const sent = identityToken(request);
      if (issuer.users.has(sent)) return this.success(issuer.users.get(sent));
      const token = internals.isJwtStrategy(real) && (internals.extractToken(real, request) || sent);
      if (issuer.recognizes(token)) {
        internals.useKey(this, token, issuer.secret, (appOptions) => issuer.verifyOptions(token, appOptions));
      }
      return real.authenticate.call(this, request, options);
    };
    return standIn;
  }

  #unregister({ bootFailed }: { bootFailed: boolean }): void {
    if (bootFailed) this.adoptStrategies();
    for (const [name, strategy] of Object.entries(this.#own)) {
      if (this.registry[name] !== strategy || !internals.isProvider(strategy)) continue;
      const heir = [...byTestbed.values()].findLast((other) => Object.hasOwn(other.#own, name));
      if (heir) this.registry[name] = heir.#own[name];
      else delete this.registry[name];
    }
    for (const other of byTestbed.values())
      for (const name of Object.keys(this.#own)) delete other.#atStart[name];
  }
}
