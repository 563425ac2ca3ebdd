import { TestbedError } from '../core/errors.js';
import { show } from '../records/partial-match.js';
import { safeLine } from '../records/redact.js';

/** What Jest and Vitest both take from a matcher. */
export interface MatcherResult {
  pass: boolean;
  message(): string;
}

/** Thrown rather than returned, so that `.not` cannot pass on a wrong argument. */
export function wrongSubject(matcher: string, wanted: string, received: unknown): TestbedError {
  const pending = typeof (received as PromiseLike<unknown> | undefined)?.then === 'function';
  const got = pending ? 'a promise: await it first' : safeLine(show(received), 100);
  return new TestbedError(`${matcher} takes ${wanted}, and was given ${got}.`);
}
