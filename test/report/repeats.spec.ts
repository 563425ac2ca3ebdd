import { Controller, Logger, Post } from '@nestjs/common';
import { expect, it } from 'vitest';
import { itemsApp } from '../database/fixtures/items.js';
import { inTest } from '../support/testbeds.js';

it("folds a polled statement, and leaves out the app's own log of it", async () => {
  const t = await inTest(itemsApp('sqljs', 'reset'));
  await t.database.query('SELECT 1 AS first');
  for (let n = 0; n < 100; n++) {
    new Logger('SQL').log('query: SELECT name FROM item');
    new Logger('Poller').log('nothing yet');
    await t.database.query('SELECT name FROM item');
  }
  const report = t.failureReport();

  expect(report.match(/SELECT.*/g)).toEqual(['SELECT 1 AS first', 'SELECT name FROM item (100 times)']);
  expect(report).toContain('nothing yet (100 times)');
});

@Controller()
class Routes {
  @Post('graphql') graphql() {}
}

it.each([
  [{ query: 'mutation Place($a: In = { b: 1 }) { order(a: $a) { id } }' }, 'mutation Place'],
  [{ query: '{ mine: orders { id } }' }, 'query orders'],
  [{ query: 'query A { a } query B { b }', operationName: 'B' }, 'query B'],
])("names a GraphQL operation in the report, and not in the spans' tree", async (body, name) => {
  const t = await inTest({ rootModule: { controllers: [Routes] } });
  await t.client.post('/graphql').send(body);

  expect(t.failureReport().split(`POST /graphql (${name})`)).toHaveLength(3);
  expect(t.spans.tree()).toBe('POST /graphql');
});
