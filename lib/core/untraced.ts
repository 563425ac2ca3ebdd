import { createContextKey, context, ROOT_CONTEXT } from '@opentelemetry/api';
import { origin } from './origin.js';

// The key that the OpenTelemetry SDK and its instrumentations agree on.
export const SUPPRESS_KEY: symbol = createContextKey('OpenTelemetry SDK Context Key SUPPRESS_TRACING');
const SUPPRESSED = ROOT_CONTEXT.setValue(SUPPRESS_KEY, true);

/** Hides `work` from the app's own instrumentation. */
export function untraced<T>(work: () => T): T {
  return context.with(SUPPRESSED, work);
}

/** Runs the library's own work, which leaves no span and no query record. */
export function internally<T>(work: () => T): T {
  return origin.run({ internal: true }, untraced, work);
}
