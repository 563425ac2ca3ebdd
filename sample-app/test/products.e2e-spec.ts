// The five tests that every API needs.
import { useTestbed } from 'nest-testbed/vitest';
import { describe, expect, it } from 'vitest';
import { ProductsController } from '../src/products/products.controller.js';
import { AppTest } from './app-test.js';

const coffee = { sku: 'coffee', name: 'Coffee', priceCents: 900, stock: 5 };

describe('products', () => {
  const t = useTestbed(AppTest);

  it('lists the products', async () => {
    const { body } = await t.call(ProductsController).findAll().expect(200);

    expect(body.map((product) => product.sku)).toEqual(['tea']);
  });

  it('refuses an invalid product', async () => {
    const response = await t.call(ProductsController, t.admin).create({ ...coffee, priceCents: 0 });

    expect(response).toHaveStatus('BAD_REQUEST');
  });

  it('has no unknown product', async () => {
    expect(await t.call(ProductsController).findOne('cocoa')).toHaveStatus(404);
  });

  it('gives back what was created', async () => {
    const created = await t.call(ProductsController, t.admin).create(coffee);

    expect(created).toBeCreatedAt('/api/products/coffee');
    await t.client.get(created.headers.location).expect(200, { id: 2, ...coffee });
  });

  it('gives every error one shape', async () => {
    const responses = [
      await t.call(ProductsController).create(coffee),
      await t.call(ProductsController, t.customer).create(coffee),
      await t.call(ProductsController, t.admin).create({ ...coffee, sku: 'tea' }),
    ];

    expect(responses.map((response) => response.body)).toEqual([
      { status: 401, errors: ['Unauthorized'] },
      { status: 403, errors: ['Needs the admin role'] },
      { status: 409, errors: ['tea exists already'] },
    ]);
  });
});
