import { metrics as api } from '@opentelemetry/api';
import {
  AggregationTemporality,
  InMemoryMetricExporter,
  MeterProvider,
  PeriodicExportingMetricReader,
} from '@opentelemetry/sdk-metrics';
import 'nest-testbed';
import { metrics } from 'nest-testbed/plugins';
import { expect, it, onTestFinished } from 'vitest';
import { asTest, startedWith } from '../support/testbeds.js';

const meter = api.getMeter('shop');
const sold = meter.createCounter('sold');
let [served, waiting] = [10, 4];
meter.createObservableCounter('served').addCallback((result) => result.observe(served));
meter.createObservableGauge('waiting').addCallback((result) => result.observe(waiting));

it('gives each test its own part of every kind of instrument, made at import or at boot', async () => {
  const useFactory = () => (
    sold.add(100),
    { price: api.getMeter('boot').createHistogram('price'), stock: meter.createGauge('stock') }
  );
  for (const _ of [1, 2]) {
    const t = await startedWith(
      { rootModule: { providers: [{ provide: 'made', useFactory }] } },
      { metrics: metrics() },
    );
    const { price, stock } = t.get<ReturnType<typeof useFactory>>('made');
    for (const n of [1, 2]) {
      await asTest(t, async () => {
        expect(await t.metrics.value('sold')).toBe(0);
        await expect(t.metrics.value('stock')).rejects.toThrow('has no value');
        sold.add(n, { sku: 'tea', shop: 'a' });
        sold.add(5, { sku: 'jam' });
        for (const value of [3, 4]) [price, stock].forEach((instrument) => instrument.record(value));
        [served, waiting] = [served + n, n];
        const values = ['sold', 'price', 'stock', 'served', 'waiting'].map((name) => t.metrics.value(name));
        expect(await Promise.all([t.metrics.value('sold', { sku: 'tea' }), ...values])).toEqual([
          n,
          n + 5,
          7,
          4,
          n,
          n,
        ]);
        expect(await t.metrics.histogram('price')).toEqual({ count: 2, sum: 7, values: [3, 4] });
        await expect(t.metrics.value('sould')).rejects.toThrow('Did you mean "sold" (counter)');
      });
    }
    await t.stop();
  }
});

it("keeps them from an app's own SDK, which works as ever without the plugin", async () => {
  onTestFinished(() => api.disable());
  for (const plugins of [{ metrics: metrics() }, {}]) {
    const exporter = new InMemoryMetricExporter(AggregationTemporality.CUMULATIVE);
    const useFactory = () => {
      const provider = new MeterProvider({ readers: [new PeriodicExportingMetricReader({ exporter })] });
      api.disable();
      api.setGlobalMeterProvider(provider);
      const gauge = api.getMeter('own').createObservableGauge('level');
      api.getMeter('own').addBatchObservableCallback((result) => result.observe(gauge, 7), [gauge]);
      return {
        counters: [provider, api].map((each) => each.getMeter('own').createCounter('hits')),
        onModuleDestroy: () => provider.shutdown(),
      };
    };
    const t = await startedWith(
      { rootModule: { providers: [{ provide: 'sdk', useFactory }] } },
      plugins as { metrics: ReturnType<typeof metrics> },
    );
    await asTest(t, async () => {
      for (const counter of t.get<ReturnType<typeof useFactory>>('sdk').counters) counter.add(1);
      if (t.metrics) expect([await t.metrics.value('hits'), await t.metrics.value('level')]).toEqual([2, 7]);
    });
    await t.stop();
    const exported = exporter
      .getMetrics()
      .flatMap(({ scopeMetrics }) =>
        scopeMetrics.flatMap((scope) => scope.metrics.flatMap(({ dataPoints }) => dataPoints)),
      );
    expect(exported.map(({ value }) => value).toSorted()).toEqual(t.metrics ? [] : [2, 7]);
  }
});
