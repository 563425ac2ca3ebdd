import { useTestbed } from 'nest-testbed/vitest';
import { describe, expect, it } from 'vitest';
import { Item, itemsApp } from '../database/fixtures/items.js';
import { ENGINES } from '../support/engines.js';
import { testbedClass } from '../support/testbeds.js';

describe.each(ENGINES)('%s', (engine) => {
  const t = useTestbed(testbedClass(itemsApp(engine, 'transaction')));

  it("holds the SQL, parameters, duration and error of the app's queries, and none of ours", async () => {
    await t.client.post('/items').send({ name: 'seeded' });
    expect(t.queries.all()).toEqual([
      {
        sql: expect.stringMatching(/^INSERT INTO .item/),
        parameters: ['seeded'],
        durationMs: expect.any(Number),
        error: expect.any(Error),
      },
    ]);
  });

  it('counts the queries of one block, and finds N+1', async () => {
    await t.client.get('/items');
    const block = await t.queries.during(async () => {
      for (const id of [1, 2, 3]) await t.database.transaction((manager) => manager.findOneBy(Item, { id }));
    });
    expect([block.count('SELECT'), t.queries.count('SELECT')]).toEqual([3, 4]);
    expect(() => block.assertMaxRepeats(3)).not.toThrow();
    expect(() => block.assertMaxRepeats(2)).toThrow(/found:\n {2}3 times: SELECT … FROM .item.*\nLoad/);
  });
});
