// One line each arranges a row, the payment provider's answer and the time.
import { useTestbed } from 'nest-testbed/vitest';
import { describe, expect, it } from 'vitest';
import { AppTest } from './app-test.js';

describe('cancelling an order', () => {
  const t = useTestbed(AppTest);

  it('refunds it and restocks within a day', async () => {
    const order = await t.rows.create('orders', { sku: 'tea', quantity: 2, payment_id: 'ch_1' });
    t.network.reply('POST https://pay.example/charges/:id/refunds', { status: 201 });
    await t.clock.advance({ hours: 23 });

    await t.as({ sub: order.user_id }).delete(`/api/orders/${order.id}`).expect(204);

    expect(t.network.one({ method: 'POST' }).url).toBe('https://pay.example/charges/ch_1/refunds');
    await expect(t.database).toHaveRow('products', { sku: 'tea', stock: 5 });
    expect(await t.rows.find('orders')).toEqual([]);
  });

  it('is refused after a day', async () => {
    const order = await t.rows.create('orders', { payment_id: 'ch_1' });
    await t.clock.advance({ hours: 25 });

    await t.as({ sub: order.user_id }).delete(`/api/orders/${order.id}`).expect(409);

    expect(t.network.all()).toEqual([]);
  });

  it('keeps it when the payment provider cannot be reached', async () => {
    const order = await t.rows.create('orders', { payment_id: 'ch_1' });
    t.network.reply('https://pay.example/*', Response.error());

    await t.as({ sub: order.user_id }).delete(`/api/orders/${order.id}`).expect(500);

    await expect(t.database).toHaveRow('orders', { id: order.id });
  });
});
