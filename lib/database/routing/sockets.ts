// The rule, for a socket that no driver's patch has seen.
import { sameServer } from '../../node/endpoint.js';
import type { Attempt, Verdict } from '../../fence/attempt.js';
import { refusalOf } from './refusals.js';
import { destinationOf, type Facts, type Request } from './rule.js';

interface SocketJudge {
  caller: Request['caller'];
  facts(): Facts;
  report(refusal: Error): unknown;
  /** Resolves when it is no use to wait any longer for `isKnown`. */
  wait(isKnown: () => boolean): Promise<unknown>;
}

export function verdictOn(attempt: Attempt, judge: SocketJudge): Verdict {
  const { host, port, path, protocol, database, isChecked, isOpen, hasWaited } = attempt;
  const family = protocol === 'postgres' || protocol === 'mysql' ? protocol : undefined;
  const address = { host, port, path, family, database };
  const request: Request = {
    address,
    isMovable: false,
    caller: judge.caller,
    wasAsked: attempt.wasAsked || isOpen,
    hasWaited,
  };
  const decide = (): ReturnType<typeof destinationOf> => destinationOf(request, judge.facts());
  // The driver's patch has let it through, and only the fence has still to hear whether the server is ours.
  if (isChecked) {
    const { databases, inPlace } = judge.facts();
    const ours = databases.flatMap(({ test, addresses }) => (inPlace ? addresses : (test ?? [])));
    return ours.some((each) => sameServer(each, attempt)) ? 'allowed' : undefined;
  }
  const decision = decide();
  const error = decision.to === 'refused' && refusalOf(decision.because, request, attempt.line());
  if (error) return { error, report: () => judge.report(error) };
  if (decision.to === 'wait') return judge.wait(() => decide().to !== 'wait');
  return decision.to === 'ask' || decision.to === 'test server' ? decision.to : undefined;
}
