import { setTimeout as sleep } from 'node:timers/promises';
import { Controller, Post } from '@nestjs/common';
import { Client, ClientProxyFactory, type ClientProxy } from '@nestjs/microservices';
import { Lifetime } from 'nest-testbed';
import { lastValueFrom } from 'rxjs';
import { describe, expect, it, vi, onTestFinished } from 'vitest';
import { asTest, gate, inTest } from '../../support/testbeds.js';
import { hybrid, inTestWithMessages, NAMES, TRANSPORTS, withMessages } from './fixtures/apps.js';
import { Shop, shopModule } from './fixtures/shop.js';

describe.each(NAMES)('%s', (name) => {
  const own = () => TRANSPORTS[name]();
  const shop = () => hybrid(shopModule(own(), TRANSPORTS[name]({ queue: 'stock' })), own());
  const count = (t: { get(type: typeof Shop): Shop }) =>
    lastValueFrom(t.get(Shop).stock.send('stock.count', {}));

  it('waits in emit() for every handler, also one that returns an Observable', async () => {
    const t = await inTestWithMessages(shop());
    await t.messages.emit('paid', { id: 1 });
    expect(t.get(Shop).heard).toHaveLength(2);
  });

  it('waits in settled() for the handlers of what the app sent', async () => {
    const t = await inTestWithMessages(shop());
    t.get(Shop).self.emit('paid', { id: 1 });
    await t.settled();
    expect(t.get(Shop).heard).toHaveLength(2);
  });

  it("records the app's events and requests, and neither its answers nor the test's messages", async () => {
    const t = await inTestWithMessages(shop());
    t.messages.reply('stock.count', { left: 2 });
    await t.messages.send('echo', {});
    await count(t);
    await lastValueFrom(t.get(Shop).stock.emit({ event: 'low' }, { sku: 'tea' }));
    expect(t.messages.all()).toMatchObject([
      { kind: 'request', pattern: 'stock.count', data: {}, transport: name },
      { kind: 'event', pattern: { event: 'low' }, data: { sku: 'tea' } },
    ]);
    expect(t.messages.one({ pattern: { event: 'low' } })).toBe(t.messages.one('low'));
  });

  it('rejects with an Error, and marks the span of the handler', async () => {
    const t = await inTestWithMessages(shop());
    await expect(t.messages.send('refuse', {})).rejects.toThrow(Error);
    await t.settled();
    expect(t.spans.one('process refuse').status).toMatchObject({ message: 'sold out' });
  });

  it('names the nearest pattern when there is no handler', async () => {
    const t = await inTestWithMessages(shop());
    await expect(t.messages.send('ecko', {})).rejects.toThrow('no handler for "ecko". Did you mean "echo"');
    await expect(t.messages.emit('payd', {})).rejects.toThrow('Did you mean "paid"');
  });

  it('fails the test for a request that nothing answers, even if the app swallows the error', async () => {
    const t = await inTestWithMessages(shop());
    t.messages.reply('stock.cuont', 1);
    await expect(count(t)).rejects.toThrow('nothing answers it. Did you mean "stock.cuont" (a reply)');
    await expect(t.endTest()).rejects.toThrow("t.messages.reply('stock.count', answer)");
  });

  it('keeps a reply for one test, and those of the options for all', async () => {
    const t = await withMessages(shop(), { replies: { 'stock.count': { left: 0 } } });
    await asTest(t, async () => {
      t.messages.reply('stock.count', async () => ({ left: 5 }));
      expect(await count(t)).toEqual({ left: 5 });
    });
    await asTest(t, async () => {
      expect(await count(t)).toEqual({ left: 0 });
      expect(t.messages.all()).toHaveLength(1);
    });
  });

  it('keeps what an ended test sends from the next', async () => {
    const { open, opened } = gate();
    let request!: Promise<unknown>;
    @Controller()
    class Late {
      constructor(private readonly shop: Shop) {}

      @Post('late')
      late() {
        void opened.then(() => this.shop.self.emit('paid', {}));
        request = opened.then(() => lastValueFrom(this.shop.self.send('echo', {})));
      }
    }
    const metadata = shopModule(own(), own());
    const t = await withMessages(
      hybrid({ ...metadata, controllers: [...metadata.controllers, Late] }, own()),
    );
    await asTest(t, () => t.client.post('/late').expect(201));
    await asTest(t, async () => {
      open();
      await expect(request).rejects.toThrow('of a test that has ended');
      await sleep(80);
      expect([t.messages.all(), t.get(Shop).heard]).toEqual([[], []]);
    });
  });

  it('reaches only the new app under Lifetime.Test', async () => {
    const t = await withMessages({ ...shop(), lifetime: Lifetime.Test });
    const apps: Shop[] = [];
    for (const _ of [1, 2])
      await asTest(t, async () => {
        apps.push(t.get(Shop));
        await t.messages.emit('paid', {});
        t.get(Shop).self.emit('paid', {});
        await t.settled();
      });
    expect(apps.map(({ heard }) => heard.length)).toEqual([4, 4]);
  });

  it('serves a client that a module holds in each suite that uses it', async () => {
    const held: any = ClientProxyFactory.create(own());
    held.subscribeToResponseOf?.('ask');
    for (const suite of ['first', 'second']) {
      const t = await inTestWithMessages(hybrid({}));
      t.messages.reply('ask', suite);
      expect(await lastValueFrom(held.send('ask', {}))).toBe(suite);
      expect(t.messages.all()).toHaveLength(1);
      await t.stop();
    }
    await inTest(hybrid({}));
    await expect(lastValueFrom(held.emit('told', {}))).rejects.toThrow('Add this.use(messages())');
  });

  it('has the message of a @Client() on record when the response arrives', async () => {
    @Controller()
    class Orders {
      @Client(own()) client: ClientProxy;

      @Post('orders')
      place() {
        this.client.emit('placed', { id: 1 });
      }
    }
    const t = await inTestWithMessages(hybrid({ controllers: [Orders] }));
    await t.client.post('/orders').expect(201);
    expect(t.messages.one('placed').data).toEqual({ id: 1 });
  });

  it('keeps two running apps apart', async () => {
    const [a, b] = [await withMessages(shop()), await withMessages(shop())];
    await Promise.all([a.beginTest(), b.beginTest()]);
    await b.messages.emit('paid', {});
    expect([a, b].map((t) => t.get(Shop).heard.length)).toEqual([0, 2]);
  });

  it('delivers while the timers are fake', async () => {
    const t = await inTestWithMessages(shop());
    vi.useFakeTimers();
    onTestFinished(() => void vi.useRealTimers());
    expect(await lastValueFrom(t.get(Shop).self.send('echo', { a: 1 }))).toMatchObject({ data: { a: 1 } });
  });
});
