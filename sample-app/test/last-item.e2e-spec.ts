// The reset strategy: commits and locks are real, and are undone after each test.
import { useTestbed } from 'nest-testbed/vitest';
import { describe, expect, it } from 'vitest';
import { OrdersController } from '../src/orders/orders.controller.js';
import { Product } from '../src/products/product.entity.js';
import { AppTest } from './app-test.js';

describe('the last items', () => {
  const t = useTestbed(AppTest);

  it('are sold once, however many buy at the same time', async () => {
    const buy = () => t.call(OrdersController, t.customer).place({ sku: 'tea' });

    const responses = await Promise.all([buy(), buy(), buy(), buy(), buy()]);

    expect(responses.map((response) => response.status).toSorted()).toEqual([201, 201, 201, 409, 409]);
  });

  it('are back for the next test', async () => {
    await expect(t.database).toHaveRow(Product, { sku: 'tea', stock: 3 });
  });
});
