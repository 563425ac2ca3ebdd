import { setTimeout as sleep } from 'node:timers/promises';
import { Controller, Get, Param, Post } from '@nestjs/common';
import { context, createContextKey, SpanKind, SpanStatusCode, trace } from '@opentelemetry/api';
import { useTestbed } from 'nest-testbed/vitest';
import { DataSource } from 'typeorm';
import { describe, expect, it, onTestFinished, vi } from 'vitest';
import { Item, itemsApp } from '../database/fixtures/items.js';
import { asTest, gate, inTest, started, testbedClass } from '../support/testbeds.js';

const tracer = trace.getTracer('shop.orders');
const SUPPRESS = createContextKey('OpenTelemetry SDK Context Key SUPPRESS_TRACING');
let late = gate();

@Controller('orders')
class Orders {
  constructor(private readonly database: DataSource) {}

  @Post(':id')
  place(@Param('id') id: string) {
    return tracer.startActiveSpan('order.place', { attributes: { id } }, async (span) => {
      await this.database.manager.count(Item);
      span.addEvent('paid', { cents: 5 }).end();
    });
  }

  @Get('later')
  later() {
    const span = tracer.startSpan('mail');
    void late.opened.then(() => (span.end(), tracer.startSpan('after mail').end()));
  }

  @Get('tagged')
  tagged() {
    trace.getActiveSpan()!.setAttribute('tenant', 'a');
  }

  @Get('quiet')
  async quiet() {
    await context.with(context.active().setValue(SUPPRESS, true), () => this.database.manager.count(Item));
  }

  @Get('slow')
  async slow() {
    await this.database.query('SELECT pg_sleep(0.02)');
    void late.opened.then(() => tracer.startSpan('afterwards').end());
  }

  @Get('broken')
  broken() {
    return this.database.query('SELECT nothing');
  }
}

const base = itemsApp('postgres', 'transaction');
const app = { ...base, rootModule: { ...base.rootModule, controllers: [Orders] } };

describe('spans', () => {
  const t = useTestbed(testbedClass(app));

  it.each([1, 2])(
    "nests the app's spans between ours, in one trace, with none of an earlier test",
    async () => {
      expect(t.spans.all()).toEqual([]);
      await t.client.post('/orders/7?fast=1');

      expect(t.spans.tree()).toBe('POST /orders/:id\n  order.place\n    SELECT item');
      expect(new Set(t.spans.all().map((span) => span.spanContext().traceId)).size).toBe(1);
      expect(t.spans.one({ source: 'nest-testbed/http' }).attributes).toEqual({
        'http.request.method': 'POST',
        'http.route': '/orders/:id',
        'http.response.status_code': 201,
        'url.path': '/orders/7',
        'url.query': 'fast=1',
        'url.scheme': 'http',
      });
      expect(t.spans.one({ source: 'nest-testbed/sql' }).attributes).toMatchObject({
        'db.system.name': 'postgresql',
        'db.query.text': t.queries.one(/./).sql,
      });
    },
  );

  it('selects by every field', async () => {
    await t.client.post('/orders/7');
    const hits = [
      'order.place',
      /^order/,
      (span: any) => span.name === 'order.place',
      {
        source: /^shop/,
        kind: SpanKind.INTERNAL,
        status: SpanStatusCode.UNSET,
        attributes: { id: expect.any(String) },
      },
      {
        events: ['paid', { name: 'paid', attributes: { cents: 5 } }],
        parent: { kind: 'server' },
        maxDurationMs: 60_000,
      },
      { name: /item/, ancestor: 'POST /orders/:id', status: { code: SpanStatusCode.UNSET } },
    ];
    const misses = [
      'order',
      { kind: 'producer' },
      { status: 'error' },
      { events: ['sent'] },
      { attributes: { id: 7 } },
      { name: /item/, parent: /POST/ },
      { ancestor: /item/ },
      { maxDurationMs: 0 },
    ];
    for (const selector of hits) expect(t.spans.filter(selector as any)).toHaveLength(1);
    for (const selector of misses) expect(t.spans).not.toHaveSpan(selector as any);
    expect(() => expect(t.spans).not.toHaveSpan({ nmae: 'x' } as any)).toThrow('no field "nmae"');
  });

  it('marks errors, and names a request with no route by its method', async () => {
    await t.client.get('/orders/broken');
    await fetch(`${t.url}/nowhere`);
    await t.spans.waitFor('GET');
    expect(t.spans.tree()).toBe('GET /orders/broken [error]\n  SELECT [error]\nGET');
  });

  it("keeps what the app sets on the request's span, and leaves out what it suppresses", async () => {
    await t.client.get('/orders/tagged');
    await t.client.get('/orders/quiet');
    expect(t.spans.tree()).toBe('GET /orders/tagged\nGET /orders/quiet');
    expect(t.spans.one(/tagged/).attributes).toMatchObject({ tenant: 'a', 'http.response.status_code': 200 });
    expect(t.queries.count()).toBe(1);
  });

  it.each([0, -1_500, 1_700_000_000_999])(
    'has the times of the work, however late it looks, at %d',
    async (time) => {
      late = gate();
      vi.useFakeTimers({ now: time, toFake: ['Date'] });
      onTestFinished(() => void vi.useRealTimers());
      await t.client.get('/orders/slow');
      vi.setSystemTime(time + 60_000);
      late.open();
      await t.spans.waitFor('afterwards');

      expect(t.spans.tree()).toBe('GET /orders/slow\n  SELECT\n  afterwards');
      const ms = ([seconds, nanos]: number[]) => seconds! * 1000 + nanos! / 1e6;
      const [query, request] = t.spans.filter({ source: /^nest-testbed/ });
      expect([ms(query!.startTime), ms(request!.startTime)]).toEqual([time, time]);
      expect(ms(query!.duration)).toBeGreaterThanOrEqual(20);
      expect(ms(request!.duration)).toBeGreaterThan(ms(query!.duration));
      expect(ms(request!.duration)).toBeLessThan(60_000);
      expect(t.spans.one('SELECT')).toBe(query);
    },
  );

  it('starts a query at the time of a stopped clock, although the process stalls as it begins', async () => {
    vi.useFakeTimers({ now: 5_000, toFake: ['Date'] });
    const active = context.active.bind(context);
    const stalling = vi.spyOn(context, 'active').mockImplementation(() => {
      Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 3);
      return active();
    });
    onTestFinished(() => void (stalling.mockRestore(), vi.useRealTimers()));
    await t.app.get(DataSource).query('SELECT 1');
    expect(t.spans.one('SELECT').startTime).toEqual([5, 0]);
  });

  it('lists what was recorded and the nearest miss', async () => {
    await t.client.post('/orders/7');
    const selector = { name: 'order.place', attributes: { id: '8' } };
    const evidence =
      /Recorded:\n {2}SELECT item[^]*Nearest: order.place \(shop.orders\)\n {2}attributes.id is '7', not '8'/;
    expect(() => t.spans.one(selector)).toThrow(evidence);
    expect(() => expect(t.spans).toHaveSpan(selector)).toThrow(evidence);
    await expect(t.spans.waitFor(selector, { timeout: 10 })).rejects.toThrow(evidence);
    expect(() => t.spans.one(/./)).toThrow('found 3');
    expect(() => expect(t.spans).not.toHaveSpan('order.place')).toThrow('expected no span');
  });

  it('waits for a span that ends after the response, whatever timers the test fakes', async () => {
    late = gate();
    await t.client.get('/orders/later');
    void sleep(20).then(late.open);
    vi.useFakeTimers();
    await expect(t.spans.waitFor('mail').finally(() => vi.useRealTimers())).resolves.toMatchObject({
      name: 'mail',
    });
  });

  it('fails an assertion past the cap, until the records are cleared', () => {
    for (let count = 0; count <= 50_000; count++) tracer.startSpan('tick').end();
    expect(() => expect(t.spans).not.toHaveSpan('tock')).toThrow('only 50000 are kept');
    t.spans.clear();
    expect(t.spans.all()).toEqual([]);
  });
});

it('never shows late spans in the next test', async () => {
  const t = await started(app);
  late = gate();
  await asTest(t, () => t.client.get('/orders/later'));
  await asTest(t, async () => {
    late.open();
    await sleep(10);
    expect(t.spans.all()).toEqual([]);
  });
});

it('captures only the sources that are asked for', async () => {
  const t = await inTest({ ...app, spanSources: ['shop.*', 'nest-testbed/sql'] });
  await t.client.post('/orders/7');
  expect(t.spans.tree()).toBe('order.place\n  SELECT item');
});

it('gives each of two apps its own spans', async () => {
  const [one, two] = [await inTest(app), await inTest(app)];
  await one.client.post('/orders/7');
  expect([one.spans.all().length, two.spans.all().length]).toEqual([3, 0]);
});
