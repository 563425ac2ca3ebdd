import { AsyncLocalStorage } from 'node:async_hooks';
import { callSites, isLibraryFile } from '../../node/call-sites.js';
import type { Endpoint } from '../../node/endpoint.js';
import { NO_LINE, Trace } from '../../node/trace.js';
import type { Attempt, Detour, Verdict } from '../attempt.js';
import { protocolOfCaller } from '../protocols.js';
import { outsideTheFence } from '../refusals.js';
import { isOwnServer } from './own-servers.js';
import { refusedEarlier } from './refuse.js';
import { allRules, inheritedFence, isFenced, ownFence, reportToFence } from './rules.js';

/** Under HttpService, some forty frames of axios and rxjs lie between the app's line and the socket. */
const CALL_DEPTH = 100;

/** The call that is under way, for `fetch` and for interceptors, which connect when it has left the stack. */
export const calls = new AsyncLocalStorage<Trace>();

/** Makes the `fetch` of a global object note its caller. Returns the undo. */
export function traceFetch(global: { fetch: typeof fetch }): () => void {
  const original = global.fetch;
  const traced: typeof fetch = (...args) => calls.run(new Trace(CALL_DEPTH), original, ...args);
  global.fetch = traced;
  // nock or msw may have put theirs over it, and put this one back later.
  return () => void (global.fetch === traced && (global.fetch = original));
}

export function attemptAt(to: Endpoint): Attempt {
  const sites = callSites().filter(({ file }) => !file.startsWith('node:') && !isLibraryFile(file));
  const [trace, call] = [new Trace(CALL_DEPTH), calls.getStore()];
  const line = (): string =>
    trace.userLine ??
    call?.userLine ??
    trace.knownLine ??
    call?.knownLine ??
    [NO_LINE, firstOf((rule) => rule.whereabouts?.())].filter(Boolean).join(', ');
  return { ...to, protocol: protocolOfCaller(sites), sites, line };
}

function firstOf<T>(ask: (rule: ReturnType<typeof allRules>[number]) => T): T | undefined {
  for (const rule of allRules()) {
    const answer = ask(rule);
    if (answer) return answer;
  }
  return undefined;
}

export const isTrusted = (): boolean => !!firstOf((rule) => rule.isTrusted?.());

export const detourFor = (attempt: Attempt): Detour | undefined => firstOf((rule) => rule.redirect(attempt));

/** What a parent allows does not open a fence that this process has put up itself. */
function isInside(to: Attempt): boolean {
  const parent = inheritedFence();
  return parent && !ownFence() ? parent.isOpen(to) : isOwnServer(to);
}

/** The suites decide first. What they leave goes out only where there is no fence. */
export function verdictOn(attempt: Attempt): Verdict {
  const verdict = firstOf((rule) => rule.judge(attempt));
  if (verdict || attempt.isOpen) return verdict;
  // The suite that refused it may be gone by the time that a client tries again.
  const error =
    refusedEarlier(attempt)?.error ??
    (isFenced() && !isInside(attempt) ? outsideTheFence(attempt, inheritedFence()?.situation()) : undefined);
  return error && { error, report: () => reportToFence(error) };
}
