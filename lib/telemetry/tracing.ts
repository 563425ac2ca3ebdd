import {
  context,
  ROOT_CONTEXT,
  SpanKind,
  trace,
  type Span,
  type Tracer,
  type TracerProvider,
} from '@opentelemetry/api';
import { AsyncLocalStorageContextManager } from '@opentelemetry/context-async-hooks';
import { AlwaysOnSampler, BasicTracerProvider, type SpanProcessor } from '@opentelemetry/sdk-trace-base';
import { observingScopes, origin } from '../core/origin.js';
import { assign, patch, sharedPatch } from '../node/patch.js';
import type { ReadableSpan } from '../core/readable-span.js';
import type { RunningTestbed, TestScope } from '../core/test-scope.js';
import { delegateOf, tracersOf } from '../internals/opentelemetry.js';
import { lineage, nextInOrder } from './span-tree.js';

/** Which tracer names each running app captures. */
export const sourcesByTestbed = new WeakMap<RunningTestbed, RegExp>();

const owners = new WeakMap<object, TestScope[]>();
const originals = new WeakMap<object, Span>();

export function captures({ testbed }: TestScope, source: string): boolean {
  return !!sourcesByTestbed.get(testbed)?.test(source);
}

/** Keeps each span in memory, in the test that was running it when it started. */
const intoTests: SpanProcessor = {
  onStart(span, parentContext) {
    const active = trace.getSpan(parentContext);
    const parent = active && (originals.get(active) ?? active);
    const known = parent && lineage.has(parent) ? (parent as unknown as ReadableSpan) : undefined;
    lineage.set(span, { parent: known, order: nextInOrder() });
    if (!origin.getStore()?.internal) owners.set(span, observingScopes());
  },
  onEnd(span) {
    for (const scope of owners.get(span) ?? []) {
      if (captures(scope, span.instrumentationScope.name)) scope.spans.add(span);
    }
    owners.delete(span);
  },
  forceFlush: () => Promise.resolve(),
  shutdown: () => Promise.resolve(),
};

/** Our server span, during the moment in which the app's instrumentation would start its own. */
export const arriving: { request?: { span: Span } } = {};

/** What the app's HTTP instrumentation gets in place of a second server span: ours, but not to end or rename. */
function borrowed(span: Span): Span {
  const loan: Span = new Proxy(span, {
    get(target, key) {
      if (key === 'end' || key === 'updateName') return () => loan;
      const value: unknown = Reflect.get(target, key);
      return typeof value === 'function' ? value.bind(target) : value;
    },
  });
  originals.set(loan, span);
  return loan;
}

function createProvider(): TracerProvider {
  const sdk = new BasicTracerProvider({ sampler: new AlwaysOnSampler(), spanProcessors: [intoTests] });
  const adapted = new WeakSet<Tracer>();
  return {
    getTracer(...args) {
      const tracer = sdk.getTracer(...args);
      if (adapted.has(tracer)) return tracer;
      adapted.add(tracer);
      patch(tracer, 'startSpan', (start) => (name, options, parent) => {
        const doubled = options?.kind === SpanKind.SERVER && !origin.getStore()?.internal && arriving.request;
        return doubled ? borrowed(doubled.span) : start.call(tracer, name, options, parent);
      });
      return tracer;
    },
  };
}

/** A tracer stays bound to the provider that it first saw, so the process has one, which stays installed. */
export const provider: TracerProvider = createProvider();

/** Sends what an SDK that started before us would export to our provider instead. */
const divert = sharedPatch((foreign: TracerProvider) => [
  ...tracersOf(foreign).map(({ tracer, name, version }) => {
    const ours = provider.getTracer(name, version);
    return assign(tracer, 'startSpan', ours.startSpan.bind(ours));
  }),
  assign(foreign, 'getTracer', provider.getTracer),
]);

/** Makes every tracer of the process report to us. Returns the undo. */
export function captureTracers(): () => void {
  const probe = ROOT_CONTEXT.setValue(Symbol.for('nest-testbed'), true);
  if (context.with(probe, () => context.active()) !== probe) {
    context.setGlobalContextManager(new AsyncLocalStorageContextManager().enable());
  }
  const current = delegateOf(trace.getTracerProvider());
  return current === provider || trace.setGlobalTracerProvider(provider) ? () => {} : divert(current);
}
