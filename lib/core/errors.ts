/** An error of the library's own. The message says what happened, then the way out. */
export class TestbedError extends Error {
  constructor(message: string, options?: ErrorOptions) {
    super(`nest-testbed: ${message}`, options);
  }
}

/** Avoids `instanceof Error`, which is false across Jest's sandbox boundary. */
export function isError(value: unknown): value is Error {
  return Object.prototype.toString.call(value) === '[object Error]' || value instanceof Error;
}

export function messageOf(error: unknown): string {
  if (!isError(error)) return String(error);
  // A refused connection to a host with several addresses is an AggregateError with no message.
  const first = (error as AggregateError).errors?.[0] as unknown;
  return error.message || (first ? messageOf(first) : error.name);
}

/** The message of an error that becomes a part of another message. */
export const withoutPrefix = (error: unknown): string => messageOf(error).replace('nest-testbed: ', '');

export function codeOf(error: unknown): unknown {
  return (error as { code?: unknown } | undefined)?.code;
}

/** For what a user has to know when there is no test left to fail. Not through `console`, which Jest closes. */
export function warn(message: string): void {
  process.stderr.write(`${message.startsWith('nest-testbed') ? '' : 'nest-testbed: '}${message}\n`);
}

/** For a store whose time the clock cannot move. `name` is what `except` takes for it. */
export function cannotFollow(store: string, reason: string, name: string): TestbedError {
  return new TestbedError(
    `cannot move the clock of ${store}: ${reason}.\n` +
      `If the test does not depend on that store's time, let it stay in the present: clock({ except: ['${name}'] })`,
  );
}
