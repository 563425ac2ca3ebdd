/** Makes a function that runs each piece of work once the earlier ones have ended, whether or not they failed. */
export function oneAtATime(): <T>(work: () => T | Promise<T>) => Promise<T> {
  let last: Promise<void> = Promise.resolve();
  // The result is dropped too: it may be an app, which the queue must not keep in memory.
  const forget = (): void => {};
  return (work) => {
    const result = last.then(work);
    last = result.then(forget, forget);
    return result;
  };
}
