// The private parts of Sentry's SDK. Checked against 11.27.

/** A span of Sentry's own tracing, as it is when it is read. */
interface SentrySpan {
  name: string;
  span_id: string;
  parent_span_id?: string;
  status: string;
  attributes: Record<string, any>;
}

const watched = new WeakSet<object>();

/**
 * Makes the client of `Sentry.init()`, if there is one, send nothing from now on, as it flushes even at exit.
 * `onStart` gets each of its spans, and returns what to call at that span's end.
 */
export function divertSentry(onStart: (span: SentrySpan) => ((ended: SentrySpan) => void) | undefined): void {
  const carrier = (globalThis as any).__SENTRY__;
  const client = carrier?.[carrier.version]?.defaultCurrentScope?.getClient();
  if (!client || watched.has(client)) return;
  watched.add(client);
  // A transport of the user's own is a test double.
  if (client.getOptions().transport?.name === 'makeNodeTransport' && client.getTransport())
    client.getTransport().send = async (): Promise<object> => ({});
  const ends = new WeakMap<object, ReturnType<typeof onStart>>();
  // Before version 11 its spans are OpenTelemetry's, which have no such method.
  client.on('spanStart', (span: any) => span.getSpanJSON && ends.set(span, onStart(span.getSpanJSON())));
  client.on('spanEnd', (span: any) => ends.get(span)?.(span.getSpanJSON()));
}
