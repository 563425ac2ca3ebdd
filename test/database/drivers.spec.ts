// Each case runs through the library, and through the plain driver in another process. The outcomes must be equal.
import { inPlainProcess } from '../support/plain-process.js';
import mysql from 'mysql2/promise';
import { DatabaseSchema, DatabaseStrategy } from 'nest-testbed';
import { useTestbed } from 'nest-testbed/vitest';
import { afterAll, beforeAll, describe, expect, it, onTestFinished } from 'vitest';
import { databaseApp, migration, SERVER_ENGINES } from '../support/engines.js';
import { clientAt } from '../support/sql.js';
import { testbedClass } from '../support/testbeds.js';
import * as mysql2 from './fixtures/drivers/mysql2.mjs';
import { outcomeOf } from './fixtures/drivers/outcome.mjs';
import * as pg from './fixtures/drivers/pg.mjs';

const RUNNER = new URL('fixtures/drivers/outcome.mjs', import.meta.url);
const TABLE = 'CREATE TABLE thing (id int PRIMARY KEY, name varchar(20))';

const schema = DatabaseSchema.from(
  async ({ url }) => {
    const client = await clientAt(url);
    await client.run(TABLE);
    await client.onApplicationShutdown();
  },
  { inputs: [] },
);

describe.each(SERVER_ENGINES)('on %s', (engine) => {
  const [driver, suite, scheme] =
    engine === 'postgres' ? ['pg', pg, 'postgres'] : ['mysql2', mysql2, 'mysql'];
  const host = new (testbedClass(
    databaseApp(engine, 'default', { database: 'plain', migrations: [migration(TABLE)] }),
  ))();
  const plain = new Map<string, unknown>();
  beforeAll(() => host.start());
  afterAll(() => host.stop());

  async function plainOutcome(name: string) {
    if (plain.has(name)) return plain.get(name);
    const { username, password, port, database } = host.database.options as any;
    const url = `${scheme}://${username}:${password}@127.0.0.1:${port}/${database}`;
    const outcome = await inPlainProcess(RUNNER, 'outcomeOf', driver, name, url);
    plain.set(name, outcome);
    return outcome;
  }

  describe.each(['reset', 'transaction'] as const)(
    `${driver} under %s answers as it does alone`,
    (strategy) => {
      const url = `${scheme}://app:secret@127.0.0.1:1/app`;
      const t = useTestbed(
        testbedClass({
          rootModule: {},
          configureEnvironment: (env) => void (env.DATABASE_URL = url),
          databaseSchema: schema,
          databaseStrategy: DatabaseStrategy[strategy](),
        }),
      );
      const names = Object.keys(suite.cases).filter(
        (name) => strategy === 'reset' || !suite.needOwnConnections.includes(name),
      );

      it.each(names)('%s', async (name) => {
        expect(await outcomeOf(driver, name, url)).toEqual(await plainOutcome(name));
      });

      if (driver === 'mysql2')
        it('prepares a statement that names the configured database, and records only its runs', async () => {
          const connection = await mysql.createConnection(url);
          onTestFinished(() => connection.destroy());
          const statement = await connection.prepare('INSERT INTO app.thing (id) VALUES (?)');
          expect(t.queries.count()).toBe(0);
          await statement.execute([7]);
          expect(t.queries.count()).toBe(1);
          await expect(t.database).toHaveRow('thing', { id: 7 });
        });
    },
  );
});
