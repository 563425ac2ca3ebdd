// The private parts of passport and passport-jwt. Checked against passport 0.7 and passport-jwt 4.0.
import { patch, sharedPatch } from '../node/patch.js';

export type Strategy = any;
export type Strategies = Record<string, Strategy>;

export function strategiesOf(passport: object): Strategies {
  return (passport as any)._strategies;
}

/** Passport finds a strategy by name at each request, so this is where each app can get its own. */
export const interceptLookup = sharedPatch(
  (passport: object, choose: (name: string, registered: Strategy) => Strategy) => [
    patch(
      passport as any,
      '_strategy',
      (lookUp) => (name: string) => choose(name, lookUp.call(passport, name)),
    ),
  ],
);

export function isJwtStrategy(strategy: Strategy): boolean {
  return typeof strategy?._jwtFromRequest === 'function' && '_secretOrKeyProvider' in strategy;
}

/** Whether a strategy is a provider of one app, rather than made once for the process. */
export function isProvider(strategy: Strategy): boolean {
  return typeof strategy?.getPassportInstance === 'function';
}

/** The token where the app's strategy looks for it. */
export function extractToken(strategy: Strategy, request: unknown): unknown {
  try {
    return strategy._jwtFromRequest(request);
  } catch {
    return undefined; // The strategy meets the error again if the request turns out to be its own.
  }
}

/** Points passport's per-request copy of a JWT strategy at another token and key. */
export function useKey(
  strategy: Strategy,
  token: string,
  secret: string,
  adjust: (options: object) => object,
): void {
  strategy._jwtFromRequest = (): string => token;
  strategy._secretOrKeyProvider = (_: unknown, __: unknown, done: any): void => done(null, secret);
  strategy._verifOpts = adjust(strategy._verifOpts);
}
