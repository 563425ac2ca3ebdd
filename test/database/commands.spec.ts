import { DatabaseSchema, DatabaseStrategy } from 'nest-testbed';
import { Sequelize } from 'sequelize';
import { describe, expect, it } from 'vitest';
import { databaseApp, SERVER_ENGINES } from '../support/engines.js';
import { enterProject, poolApp } from '../support/in-project.js';
import { countingServer } from '../support/listener.js';
import { asTest, started } from '../support/testbeds.js';
import { itemsApp, names } from './fixtures/items.js';

/** As seeds are: it does not await its work, and it ends the process. */
const seedAt = (url: string, sql: string, more = '') => `${more}
  const client = '${url}'.startsWith('mysql') ? require('mysql2/promise').createPool('${url}') : new (require('pg').Pool)({ connectionString: '${url}' });
  client.query("${sql}").then(() => process.exit(0));`;

describe.each(SERVER_ENGINES)('%s', (engine) => {
  it.each(['reset', 'transaction', 'perTest'] as const)(
    'keeps the tables that the boot makes in an empty database, under %s',
    async (strategy) => {
      async function useFactory() {
        const orm = new Sequelize(`${engine === 'postgres' ? 'postgres' : 'mysql'}://app@127.0.0.1:1/app`, {
          logging: false,
        });
        const notes = orm.define('note', {});
        await orm.sync();
        return { notes, onApplicationShutdown: () => orm.close() };
      }
      const t = await started({
        rootModule: { providers: [{ provide: 'orm', useFactory }] },
        databaseSchema: DatabaseSchema.empty(),
        databaseStrategy: DatabaseStrategy[strategy](),
      });
      const { notes } = t.get<any>('orm');

      for (const _ of [1, 2])
        await asTest(t, async () => (await notes.create(), expect(await notes.count()).toBe(1)));
    },
  );

  it.each(['reset', 'transaction'] as const)(
    "runs Knex's command and a seed against the test database, under %s",
    async (strategy) => {
      const { port, connections } = await countingServer();
      const url = `${engine === 'postgres' ? 'postgres' : 'mysql'}://dev@127.0.0.1:${port}/shop_dev`;
      enterProject({
        'package.json': { scripts: { migrate: 'knex migrate:latest' } },
        'knexfile.js': `module.exports = { client: '${engine === 'postgres' ? 'pg' : 'mysql2'}', connection: '${url}' };`,
        'migrations/1_note.js': `exports.up = (knex) => knex.schema.createTable('note', (table) => table.integer('n')); exports.down = () => {};`,
        'seed.js': seedAt(url, 'INSERT INTO note VALUES (1)', strategy === 'reset' ? '' : 'Date.now();'),
      });
      const { t, run } = await poolApp(
        {
          databaseSchema: DatabaseSchema.command('npm run migrate', { inputs: ['migrations'] }),
          seedCommand: 'node seed.js',
          databaseStrategy: DatabaseStrategy[strategy](),
        },
        url.replace('shop_dev', 'app'),
      );

      for (const _ of [1, 2])
        await asTest(
          t,
          async () => (expect(await run('SELECT * FROM note')).toEqual([{ n: 1 }]), run('DELETE FROM note')),
        );
      expect(connections()).toBe(0);
    },
  );
});

it('gives any other program the URL, and shows the output of one that fails', async () => {
  enterProject({ db: '' });
  const databaseSchema = DatabaseSchema.command('echo "at $DATABASE_URL"; exit 3', { inputs: ['db'] });

  await expect(poolApp({ databaseSchema })).rejects.toThrow(
    /ended with the code 3. It printed:\n  at postgres:\/\/postgres:\*\*\*@127.*testbed_template_/,
  );
});

it("keeps a seed's rows until its code changes, unless they depend on the time", async () => {
  const seed = (more: string) =>
    seedAt(
      'postgres://127.0.0.1:1/app',
      'INSERT INTO note VALUES (random())',
      `require('./data.js'); ${more}`,
    );
  const project = enterProject({
    's.sql': `CREATE TABLE note (n float) -- ${Math.random()}`,
    'seed.js': seed(''),
    'data.js': '',
  });
  async function value() {
    const { t, run } = await poolApp({
      databaseSchema: DatabaseSchema.sql('s.sql'),
      seedCommand: 'node seed.js',
    });
    return (await run('TABLE note').finally(() => t.stop()))[0].n;
  }
  const values = [await value(), await value()];
  project.write({ 'data.js': '// edited' });
  values.push(await value());
  project.write({ 'seed.js': seed('Date.now();') });
  values.push(await value(), await value());

  expect(values.map((each) => values.indexOf(each))).toEqual([0, 0, 2, 3, 4]);
});

it("runs a TypeORM app's seed before seed(), and refuses it on SQLite", async () => {
  enterProject({
    'seed.js': seedAt('postgres://127.0.0.1:1/dev', "INSERT INTO item (name) VALUES ('first')"),
  });
  const t = await started({ ...itemsApp('postgres', 'reset'), seedCommand: 'node seed.js' });

  expect(await asTest(t, () => names(t.database))).toEqual(['first', 'seeded']);
  await expect(
    started({ ...databaseApp('sqljs', 'reset', {}), seedCommand: 'node seed.js' }),
  ).rejects.toThrow('cannot run seedCommand on SQLite');
});

describe.each(SERVER_ENGINES.filter((engine) => engine !== 'postgres'))('%s', () => {
  it('says which server a collation of MySQL 8 needs', async () => {
    enterProject({ 'schema.sql': 'CREATE TABLE note (n text) COLLATE utf8mb4_0900_of_the_future' });

    await expect(
      poolApp({ databaseSchema: DatabaseSchema.sql('schema.sql') }, 'mysql://app@127.0.0.1:1/app').then(
        ({ run }) => run('SELECT 1'),
      ),
    ).rejects.toThrow(/needs MySQL 8 or later[^]*first on the PATH[^]*Unknown collation/);
  });
});
