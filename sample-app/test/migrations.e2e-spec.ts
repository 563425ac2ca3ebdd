// The perTest strategy: each test has a copy of the database, and may do anything to it.
import { DatabaseStrategy } from 'nest-testbed';
import { useTestbed } from 'nest-testbed/vitest';
import { describe, expect, it } from 'vitest';
import { ProductsController } from '../src/products/products.controller.js';
import { AppTest } from './app-test.js';

class MigrationTest extends AppTest {
  override databaseStrategy = DatabaseStrategy.perTest();
}

describe('the migrations', () => {
  const t = useTestbed(MigrationTest);

  it('go down and up again', async () => {
    await t.database.undoLastMigration();
    await t.call(ProductsController).findAll().expect(500);

    await t.database.runMigrations();
    await t.call(ProductsController).findAll().expect(200, []);
  });

  it('have all been run', async () => {
    expect(await t.database.showMigrations()).toBe(false);
    await t.call(ProductsController).findOne('tea').expect(200);
  });
});
