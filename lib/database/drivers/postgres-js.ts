import { subscribe, unsubscribe } from 'node:diagnostics_channel';

/** What postgres.js says of a statement on its tracing channel, which it has from version 4 on. */
export interface TracedQuery {
  query: string;
  parameters?: unknown[];
  database: string;
  error?: unknown;
}

/** Calls back as each statement starts, in the context of its caller, and calls the result at its end. Returns the undo. */
export function watchPostgresJs(started: (query: TracedQuery) => (() => void) | undefined): () => void {
  const ends = new WeakMap<object, (() => void) | undefined>();
  const listeners = Object.entries({
    'tracing:postgres:query:start': (query: unknown) =>
      ends.set(query as object, started(query as TracedQuery)),
    'tracing:postgres:query:asyncEnd': (query: unknown) => ends.get(query as object)?.(),
  });
  for (const [name, listener] of listeners) subscribe(name, listener);
  return () => listeners.forEach(([name, listener]) => unsubscribe(name, listener));
}
