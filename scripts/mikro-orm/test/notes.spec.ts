import { DatabaseStrategy, Lifetime } from 'nest-testbed';
import { useTestbed } from 'nest-testbed/vitest';
import { describe, expect, it } from 'vitest';
import { AppTest } from './app-test.js';

describe.each(['reset', 'transaction', 'perTest'] as const)('under %s', (strategy) => {
  const t = useTestbed(
    class extends AppTest {
      override lifetime = Lifetime.Suite;
      override databaseStrategy = DatabaseStrategy[strategy]();
    },
  );

  it.each([1, 2])('starts clean, %i', async () => {
    await t.client.post('/').send({ text: 'a' }).expect(201, { id: 1, text: 'a' });
    await t.client.post('/').send({ text: 'a' }).expect(500);

    expect(t.queries.filter(/insert into .note/)).toHaveLength(2);
    if (!process.env.MIGRATIONS)
      await expect(t.database).toHaveRow('mikro_orm_migrations', { name: 'Migration20260101000000' });
  });
});
