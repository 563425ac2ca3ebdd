import type { Context, HrTime, Span } from '@opentelemetry/api';
import { now, thisMoment, type Moment } from '../node/real-time.js';
import type { ReadableSpan } from '../core/readable-span.js';
import type { TestScope } from '../core/test-scope.js';
import { internally, SUPPRESS_KEY } from '../core/untraced.js';
import { lineage, nextInOrder } from './span-tree.js';

/** `ms` after a time in whole milliseconds. The SDK reads a small number, as of a fake clock, as another kind. */
function timeAt(epochMs: number, ms: number): HrTime {
  const seconds = Math.floor(epochMs / 1000);
  const nanos = Math.round((epochMs - seconds * 1000 + ms) * 1e6);
  return [seconds + Math.floor(nanos / 1e9), nanos % 1e9];
}

type Describe = (span: Span) => void;

/** A span of our own that starts now. The SDK makes it only when the app or the test asks for it, which few do. */
export class LazySpan {
  readonly #order = nextInOrder();
  #span: Span | undefined;
  #end: { ms: number; describe: Describe | undefined } | undefined;

  constructor(
    private readonly scope: TestScope,
    private readonly start: (startTime: HrTime) => Span,
    private readonly startedAt: Moment = thisMoment(),
  ) {}

  get span(): Span {
    if (this.#span) return this.#span;
    const span = (this.#span = internally(() => this.start(timeAt(this.startedAt.epochMs, 0))));
    lineage.get(span)!.order = this.#order;
    this.#finish();
    return span;
  }

  /** Ends it now. `describe` adds what is known only at the end, and may run later. */
  end(describe?: Describe): void {
    this.#end = { ms: now() - this.startedAt.monotonicMs, describe };
    this.#finish();
    this.scope.spans.add(() => this.span as unknown as ReadableSpan);
  }

  /** Acts once it has both been made and ended, in either order. */
  #finish(): void {
    if (!this.#span || !this.#end) return;
    this.#end.describe?.(this.#span);
    this.#span.end(timeAt(this.startedAt.epochMs, this.#end.ms));
  }
}

/** A traced context that is made when something is read from it. */
export class LazyContext implements Context {
  #made: Context | undefined;

  constructor(private readonly make: () => Context) {}

  get #context(): Context {
    return (this.#made ??= this.make());
  }

  getValue(key: symbol): unknown {
    return key === SUPPRESS_KEY ? undefined : this.#context.getValue(key);
  }

  setValue(key: symbol, value: unknown): Context {
    return this.#context.setValue(key, value);
  }

  deleteValue(key: symbol): Context {
    return this.#context.deleteValue(key);
  }
}
