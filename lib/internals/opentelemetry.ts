// The private parts of the OpenTelemetry SDK. Checked against sdk-trace-base 2.12 and sdk-node 0.223.
import type { Tracer, TracerProvider } from '@opentelemetry/api';

/** The provider behind the API's global proxy. */
export function delegateOf(provider: TracerProvider): TracerProvider {
  return (provider as any).getDelegate?.() ?? provider;
}

/** The tracers that a provider has handed out, with their names and versions. */
export function tracersOf(
  provider: TracerProvider,
): Array<{ tracer: Tracer; name: string; version?: string }> {
  const tracers = [...((provider as any)._tracers?.values() ?? [])];
  return tracers.map((tracer) => ({
    tracer,
    ...(tracer.instrumentationScope ?? tracer.instrumentationLibrary),
  }));
}
