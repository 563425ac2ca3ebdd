import { captureSentry } from './sentry-spans.js';
import '../records/meters.js';
import { types } from 'node:util';
import type { INestApplicationContext } from '@nestjs/common';
import type { Boot, Feature } from '../core/feature.js';
import { whenInert } from '../background/linger.js';
import { scopeOf } from '../core/origin.js';
import type { RunningTestbed } from '../core/test-scope.js';
import { hooks } from '../fence/hooks.js';
import { installedLogger, instancesOf } from '../internals/nest.js';
import { silenceObserve } from '../internals/nest-observe.js';
import { Logs } from './logs.js';
import { captureNestLogger } from './nest-logger.js';
import { Queries } from './queries.js';
import { Spans } from './spans.js';
import { captureLogger, captureStructuredLoggers } from './structured-loggers.js';
import { captureTracers, sourcesByTestbed } from './tracing.js';

function sourcePattern(sources: readonly string[]): RegExp {
  const patterns = sources.map((source) =>
    source.replace(/[\\^$.+?()[\]{}|]/g, '\\$&').replaceAll('*', '.*'),
  );
  return patterns.length > 0 ? new RegExp(`^(?:${patterns.join('|')})$`) : /(?!)/;
}

/** Captures spans and logs, and gives each test its own records. */
export class TelemetryFeature implements Feature {
  readonly spans: Spans;
  readonly logs: Logs;
  readonly queries: Queries;

  constructor(
    private readonly testbed: RunningTestbed,
    sources: readonly string[],
  ) {
    this.spans = new Spans(() => scopeOf(testbed).spans);
    this.logs = new Logs(() => scopeOf(testbed).logs, captureLogger);
    this.queries = new Queries(() => scopeOf(testbed).queries);
    sourcesByTestbed.set(testbed, sourcePattern(sources));
  }

  beforeBoot(boot: Boot): void {
    boot.undo.push(captureTracers());
    for (const undo of [captureNestLogger(), captureStructuredLoggers()])
      // After a failure, Nest goes on making the other providers, whose lines would follow the error.
      boot.undo.push(() => (boot.failed ? whenInert(this.testbed, undo) : undo()));
    // Sentry.init() may be anywhere, from a set-up file to the last line of the entry file.
    captureSentry();
    boot.undo.push(captureSentry);
  }

  readonly beforeCompile = captureSentry;
  readonly afterBoot = captureSentry;

  afterCompile(app: INestApplicationContext): void {
    captureSentry();
    silenceObserve(app, (endpoint) => {
      const url = URL.canParse(endpoint) ? new URL(endpoint) : undefined;
      return !!url && hooks.isOwnServer({ host: url.hostname, port: Number(url.port) });
    });
  }

  /** Finds the loggers that are providers, or fields of a provider or of Nest's logger. */
  beforeInit(app: INestApplicationContext): void {
    const holders = [installedLogger() ?? {}, ...instancesOf(app)];
    const fields = holders.flatMap((holder) =>
      ArrayBuffer.isView(holder) ? [] : Object.values(Object.getOwnPropertyDescriptors(holder)),
    );
    for (const candidate of [...holders, ...fields.map((field): unknown => field.value)]) {
      if (typeof candidate === 'object' && candidate !== null && !types.isProxy(candidate))
        captureLogger(candidate);
    }
  }
}
