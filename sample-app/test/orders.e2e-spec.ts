// Each test starts from seed(), and its writes are undone afterwards.
import { scrub } from 'nest-testbed';
import { useTestbed } from 'nest-testbed/vitest';
import { describe, expect, it } from 'vitest';
import { Order } from '../src/orders/order.entity.js';
import { OrdersController } from '../src/orders/orders.controller.js';
import { Product } from '../src/products/product.entity.js';
import { AppTest } from './app-test.js';

describe('orders', () => {
  const t = useTestbed(AppTest);

  it('places an order', async () => {
    await t
      .as({ sub: '1', roles: ['customer'] })
      .post('/api/orders')
      .send({ sku: 'tea' })
      .expect(201);

    expect(await t.database.getRepository(Order).count()).toBe(1);
    expect(t.spans).toHaveSpan({ name: 'order.place', attributes: { 'order.sku': 'tea' } });
  });

  it('lowers the stock and tells the customer', async () => {
    const { body } = await t.call(OrdersController, t.customer).place({ sku: 'tea', quantity: 2 });

    await expect(t.database).toHaveRow(Product, { sku: 'tea', stock: 1 });
    expect(t.mail.one({ to: 'customer@example.com' }).subject).toBe('Your order 1');
    expect(t.logs).toHaveLogged('Charging 900 cents');
    expect(scrub(body)).toMatchInlineSnapshot(`
      {
        "id": 1,
        "paymentId": "payment-1",
        "placedAt": "<date>",
        "quantity": 2,
        "sku": "tea",
        "totalCents": 900,
        "userId": 1,
      }
    `);
  });

  it('keeps the stock when the payment fails', async () => {
    t.network.reply('POST https://pay.example/charges', { status: 503 });

    expect(await t.call(OrdersController, t.customer).place({ sku: 'tea' })).toHaveStatus(500);

    await expect(t.database).toHaveRow(Product, { sku: 'tea', stock: 3 });
    expect(t.mail.all()).toEqual([]);
  });

  it("hides another customer's order", async () => {
    const order = await t.rows.create('orders');

    await t.as({ sub: order.user_id }).get(`/api/orders/${order.id}`).expect(200);
    await t.customer.get(`/api/orders/${order.id}`).expect(404);
  });

  it('does all its work in one transaction', async () => {
    await t.call(OrdersController, t.customer).place({ sku: 'tea' }).expect(201);

    t.queries.assertMaxRepeats(1);
    expect(t.spans.tree()).toMatchInlineSnapshot(`
      "POST /api/orders
        SELECT users
        order.place
          START TRANSACTION
          SELECT products
          UPDATE products
          POST pay.example
          INSERT orders
          COMMIT"
    `);
  });

  it('guards all but the catalog and the login', async () => {
    const open = await t.auditRoutes();

    expect(open.map((route) => route.path)).toEqual([
      '/api/auth/login',
      '/api/products',
      '/api/products/:sku',
    ]);
  });
});
