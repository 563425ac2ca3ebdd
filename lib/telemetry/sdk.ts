// The build bundles this file. As dependencies, these packages would conflict with an app's SDK of another major.
export { AsyncLocalStorageContextManager } from '@opentelemetry/context-async-hooks';
export { AlwaysOnSampler, BasicTracerProvider, InMemorySpanExporter } from '@opentelemetry/sdk-trace-base';
