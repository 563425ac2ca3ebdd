import { createRequire } from 'node:module';
import { join } from 'node:path';
import { InMemorySpanExporter } from '@opentelemetry/sdk-trace-base';

/** The class from the project's own SDK, so that `instanceof` holds. */
function exporterClass(): typeof InMemorySpanExporter {
  const load = createRequire(join(process.cwd(), 'index.js'));
  for (const name of ['@opentelemetry/sdk-trace-base', '@opentelemetry/sdk-trace']) {
    try {
      return load(name).InMemorySpanExporter;
    } catch {
      // The project does not have that one.
    }
  }
  return InMemorySpanExporter;
}

/** An exporter that shows `records`, and so costs nothing until it is read. */
export function exporterOver(records: { all(): unknown[]; clear(): void }): object {
  return Object.assign(new (exporterClass())(), {
    getFinishedSpans: () => records.all(),
    reset: () => records.clear(),
  });
}
