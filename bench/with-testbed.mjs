import {
  DatabaseSchema,
  DatabaseServer,
  DatabaseStrategy,
  IntegrationTestBase,
  Lifetime,
} from 'nest-testbed';
import { mailbox, network, redis } from 'nest-testbed/plugins';
import { appModule } from './workload.mjs';

/** Without a `url`, on the embedded server. `rows` go into ten tables that the test does not touch. */
export function testbedClass({ type = 'postgres', url, strategy = 'transaction', rows = 0, ...shape }) {
  return class extends IntegrationTestBase {
    databaseSchema = shape.module && DatabaseSchema.sql(shape.module.schemaFile);
    rootModule =
      shape.module?.metadata ??
      appModule({ type, database: type === 'better-sqlite3' ? ':memory:' : undefined }, shape);
    databaseStrategy = DatabaseStrategy[strategy]();
    databaseServer = url ? DatabaseServer.at(url) : DatabaseServer.embedded();

    plugins = shape.plugins && [network(), redis(), mailbox()].map((plugin) => this.use(plugin));
    lifetime = shape.shared ? Lifetime.Shared : Lifetime.Suite;

    async seed() {
      for (let done = 0; done < rows; done += 1000) {
        await this.database.query(
          `INSERT INTO table_${20 + ((done / 1000) % 10)} (name) VALUES ${Array(1000).fill(`('row')`)}`,
        );
      }
    }
  };
}
