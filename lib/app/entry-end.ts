// Whether an entry file has finished, decided from what has been observed of it.

/**
 * `being set up`: what the entry does next may still change the app, as a guard that it adds would.
 * `ready`: the app has been initialised or returned.
 */
export type Stage = 'no app' | 'being set up' | 'ready' | 'listening';

/** Each list has descriptions for a message. */
export interface EntryFacts {
  stage: Stage;
  /** The promise of `entryPoint` has been settled. */
  hasReturned: boolean;
  /** What ends by itself: statements, outgoing requests, I/O, and timers that are not set again and again. */
  work: string[];
  /** Where the bootstrap is waiting. */
  awaits: string[];
  /** What may run more of the entry's code, or may never: its sockets, intervals, children and floating promises. */
  open: string[];
}

/** How long the entry has been waited for since it last called Nest. */
export interface Waited {
  inAllMs: number;
  /** The part of it with no `work` in flight. */
  withoutWorkMs: number;
}

/** `unfinished`: the tests may start, and their reports say what the entry is still doing. */
export type EntryEnd = 'finished' | 'unfinished' | 'stuck';

/** Nothing tells a slow step from a worker's loop, which never ends. */
const PATIENCE: Waited = { withoutWorkMs: 5000, inAllMs: 60_000 };
/** Less than the three minutes of a start, so that our error is the one shown. */
const LIMIT: Waited = { withoutWorkMs: 60_000, inAllMs: 150_000 };

const exceeds = (waited: Waited, most: Waited): boolean =>
  waited.withoutWorkMs >= most.withoutWorkMs || waited.inAllMs >= most.inAllMs;

/** Undefined while the entry has to be waited for. Running out of time never stands in for a set-up that is under way. */
export function endOf(
  { stage, hasReturned, work, awaits, open }: EntryFacts,
  waited: Waited,
): EntryEnd | undefined {
  const isAtWork = !hasReturned || work.length > 0 || awaits.length > 0;
  const isSetUp = stage === 'listening' || (stage === 'ready' && hasReturned);
  if (isSetUp) {
    if (!isAtWork) return 'finished';
    return exceeds(waited, PATIENCE) ? 'unfinished' : undefined;
  }
  if (isAtWork) return exceeds(waited, LIMIT) ? 'stuck' : undefined;
  if (open.length === 0) return 'finished';
  return exceeds(waited, PATIENCE) ? 'unfinished' : undefined;
}
