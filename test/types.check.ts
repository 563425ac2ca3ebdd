// Compiled by types.spec.ts, and never run.
import { expect as jestExpect } from '@jest/globals';
import { DatabaseServer, DatabaseStrategy, IntegrationTestBase, Lifetime } from 'nest-testbed';
import 'nest-testbed/jest';
import 'nest-testbed/vitest';
import type { Observable } from 'rxjs';
import { expect, expectTypeOf } from 'vitest';

interface Order {
  id: number;
  placedAt: Date;
  lines: Array<{ shippedAt: Date | null }>;
  note?: string;
  total(): number;
}
type OrderJson = { id: number; placedAt: string; lines: Array<{ shippedAt: string | null }>; note?: string };

declare class Orders {
  findOne(id: number): Promise<Order>;
  watch(): Observable<Order[]>;
  create(request: { rawHeaders: string[] }, dto: { sku: string }): Order;
}

export class Parent extends IntegrationTestBase {
  override entryPoint = () => import('./app/fixtures/awaited-main.js');
  override lifetime = Lifetime.Test;
  override databaseStrategy = DatabaseStrategy.transaction();
  override databaseServer = DatabaseServer.embedded();
  override spanSources = ['shop'];
  override scheduledJobs = false;
}

export class Child extends Parent {
  override entryPoint = () => import('./app/fixtures/floating-main.js');
  override lifetime = Lifetime.Shared;
  override databaseStrategy = { endTest() {} };
  override databaseServer = DatabaseServer.inPlace();
  override spanSources = ['other', '*'];
  override scheduledJobs = true;
}

export async function check(t: Child) {
  const orders = t.call(Orders);
  expectTypeOf((await orders.findOne(7).set('a', 'b').expect(200)).body).toEqualTypeOf<OrderJson>();
  expectTypeOf((await orders.watch()).body).toEqualTypeOf<OrderJson[]>();
  await orders.create({ sku: 'tea' });
  await orders.create(undefined, { sku: 'tea' });
  // @ts-expect-error The method has another name.
  await orders.find(7);
  // @ts-expect-error The id is a number.
  await orders.findOne('7');
  // @ts-expect-error The DTO has no such field.
  await orders.create({ name: 'tea' });

  expectTypeOf(t.get(Orders)).toEqualTypeOf<Orders>();
  // @ts-expect-error The provider has no such method.
  t.stub(Orders, { find: () => 1 });
  jestExpect(t.logs).not.toHaveLogged({ level: 'warn' });
  // @ts-expect-error There is no such level.
  jestExpect(t.logs).toHaveLogged({ level: 'warning' });
  // @ts-expect-error There is no such kind.
  expect(t.spans).not.toHaveSpan({ kind: 'servr' });
}
