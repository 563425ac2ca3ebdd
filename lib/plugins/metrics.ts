import { createRequire } from 'node:module';
import { join } from 'node:path';
import * as api from '@opentelemetry/api';
import type { Attributes, MeterProvider } from '@opentelemetry/api';
import { TestbedError } from '../core/errors.js';
import { instruments, meterSinks, observers, watchMeters, type MeterSink } from '../records/meters.js';
import { didYouMean } from '../records/nearest.js';
import { optionalPeer } from '../project/optional-peer.js';
import { differences, show } from '../records/partial-match.js';
import type { Plugin } from '../core/plugin.js';

/**
 * What the running test has made the app measure. `attributes` selects the measurements that have those,
 * among others.
 * @example expect(await t.metrics.value('sold')).toBe(1);
 */
export interface Metrics {
  /**
   * Gives what a counter has gained in this test, the sum of what a histogram got, or a gauge's last value.
   * @example expect(await t.metrics.value('sold', { sku: 'tea' })).toBe(1);
   */
  value(name: string, attributes?: Attributes): Promise<number>;
  /**
   * Gives the values that a histogram got in this test, with their count and their sum.
   * @example expect((await t.metrics.histogram('order.cents')).values).toEqual([450]);
   */
  histogram(name: string, attributes?: Attributes): Promise<{ count: number; sum: number; values: number[] }>;
}

interface Measurement {
  name: string;
  value: number;
  attributes: Attributes;
}

const sumOf = (values: number[]): number => values.reduce((sum, value) => sum + value, 0);

async function observe(isWanted: (name: string) => boolean): Promise<Measurement[]> {
  const found = new Map<string, Measurement>();
  for (const { names, run } of observers.values()) {
    // Of two observations of one series, the later counts.
    if (names.some(isWanted))
      await run((name, value, attributes) => found.set(name + show(attributes), { name, value, attributes }));
  }
  return [...found.values()];
}

function instrumentNamed(name: string): NonNullable<ReturnType<typeof instruments.get>> {
  if (instruments.has(name)) return instruments.get(name)!;
  const near = didYouMean(name, new Map(Array.from(instruments, ([each, { kind }]) => [each, kind])));
  throw new TestbedError(
    `the app has no metric "${name}".\n${near}Its metrics: ${[...instruments.keys()].slice(0, 20).join(', ') || 'none'}.`,
  );
}

/**
 * Captures the app's OpenTelemetry metrics.
 * @example metrics = this.use(metrics());
 */
export function metrics(): Plugin<Metrics> {
  return {
    name: 'metrics',
    async start(context) {
      const { records, add } = context.records<Measurement>({
        title: 'Metrics',
        noun: 'measurement',
        nameOf: ({ name, value, attributes }) => `${name} ${value} ${show(attributes)}`,
      });
      const sink: MeterSink = () =>
        context.isOurs()
          ? (name, value, attributes) => add({ name, value, attributes: { ...attributes } })
          : undefined;
      const name = '@opentelemetry/sdk-metrics';
      const sdk = await optionalPeer(
        name,
        async () =>
          createRequire(join(process.cwd(), 'index.js'))(name) as {
            MeterProvider: { prototype: MeterProvider };
          },
      );
      const earlierObservers = new Set(observers.keys());
      meterSinks.add(sink);
      context.onStop(() => {
        meterSinks.delete(sink);
        // Those of this app's providers would keep it in memory, and answer for the next one.
        for (const key of ofProviders) observers.delete(key);
      });
      // An app may take its meters from a provider, and not from the API.
      for (const provider of [api.metrics?.getMeterProvider(), sdk?.MeterProvider.prototype])
        if (provider) context.onStop(watchMeters(provider));
      let ofProviders: unknown[] = [];
      let atStart: Measurement[] = [];

      async function valuesOf(
        wanted: string,
        attributes: Attributes = {},
        from?: Measurement[],
      ): Promise<number[]> {
        const all =
          from ??
          (instrumentNamed(wanted).observed ? await observe((each) => each === wanted) : records.all());
        return all
          .filter((each) => each.name === wanted && differences(each.attributes, attributes).length === 0)
          .map(({ value }) => value);
      }

      const handle: Metrics = {
        async value(wanted, attributes) {
          const { kind, observed } = instrumentNamed(wanted);
          const values = await valuesOf(wanted, attributes);
          if (kind !== 'gauge')
            return sumOf(values) - (observed ? sumOf(await valuesOf(wanted, attributes, atStart)) : 0);
          if (values.length > 0) return values.at(-1)!;
          throw new TestbedError(
            `the gauge "${wanted}" has no value${attributes ? ` for ${show(attributes)}` : ''} in this test.`,
          );
        },
        async histogram(wanted, attributes) {
          const values = await valuesOf(wanted, attributes);
          return { count: values.length, sum: sumOf(values), values };
        },
      };
      return {
        handle,
        afterBoot: () =>
          (ofProviders = [...observers]
            .filter(([key, { atImport }]) => !earlierObservers.has(key) && !atImport)
            .map(([key]) => key)),
        beginTest: async () => (atStart = await observe((each) => instruments.get(each)?.kind === 'counter')),
      };
    },
  };
}
