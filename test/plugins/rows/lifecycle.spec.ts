import { TypeOrmModule } from '@nestjs/typeorm';
import { DatabaseSchema, DatabaseStrategy } from 'nest-testbed';
import { rows, type RowsOptions } from 'nest-testbed/plugins';
import { describe, expect, it, onTestFinished } from 'vitest';
import { appOptions, ENGINES, ISOLATING, migration, SERVER_ENGINES } from '../../support/engines.js';
import { projectOf } from '../../support/project.js';
import { asTest, startedWith, testbedClass, type Settings } from '../../support/testbeds.js';
import { appWith, distinct, statementsFor } from './arranged.js';

const SCHEMA = `CREATE TABLE users (id SERIAL, email varchar(80) NOT NULL UNIQUE, role varchar(9));
INSERT INTO users (email) VALUES ('users3@example.com');
CREATE TABLE orders (id SERIAL, user_id int NOT NULL, FOREIGN KEY (user_id) REFERENCES users (id))`;

async function seeded(settings: Settings, options?: RowsOptions) {
  const t = new (class extends testbedClass(settings) {
    rows = this.use(rows(options));
    override async seed() {
      await this.rows.create('users');
    }
  })();
  onTestFinished(() => t.stop());
  await t.start();
  return t;
}

describe.each(ENGINES)('%s', (engine) => {
  it.each(ISOLATING)('gives every test the same rows under %s, unrecorded', async (strategy) => {
    const t = await seeded(appWith(engine, strategy, SCHEMA));
    const arrange = () =>
      asTest(t, async () => {
        await Promise.all([t.rows.create('orders'), t.rows.createMany('users', 2)]);
        expect([...t.queries.all(), ...t.spans.all()]).toEqual([]);
        return t.database.query('SELECT * FROM users ORDER BY id');
      });

    const first = await arrange();
    expect(first).toHaveLength(5);
    expect(await arrange()).toEqual(first);
  });

  it('does not clash with the rows of earlier tests under the default strategy', async () => {
    const t = await seeded(appWith(engine, 'default', SCHEMA));
    await asTest(t, () => t.rows.createMany('users', 60));
    await asTest(t, () => t.database.query('DELETE FROM users WHERE id < 20'));
    await asTest(t, () => t.rows.create('users'));
    await asTest(t, () => t.rows.createMany('users', 30));

    expect(distinct(await t.rows.find('users', { role: null }), 'email')).toBeGreaterThan(70);
  });

  it('follows a schema that a test has changed, and its return', async () => {
    const t = await seeded(appWith(engine, 'perTest', SCHEMA));
    await asTest(t, async () => {
      await t.rows.create('orders');
      await t.database.query('DROP TABLE orders');
      await t.database.query('CREATE TABLE orders (total int NOT NULL)');
      expect(await t.rows.create('orders')).toEqual({ total: 1 });
    });
    expect(await asTest(t, () => t.rows.create('orders'))).toMatchObject({ id: 1 });
  });
});

it.each(SERVER_ENGINES)('serves an app without an ORM on %s', async (engine) => {
  const t = await seeded({
    rootModule: {},
    databaseSchema: DatabaseSchema.sql(projectOf({ 's.sql': statementsFor(engine, SCHEMA).join(';') }).cwd),
    configureEnvironment: (env) =>
      void (env.DATABASE_URL = `${engine.replace('mariadb', 'mysql')}://127.0.0.1:1/app`),
  });
  const { user_id } = await t.rows.create('orders');
  await expect(t.database).toHaveRow('users', { id: user_id });
});

it('applies defaults to parents too, under the given values, and skips a number that is taken', async () => {
  const defaults = { users: (n: number) => ({ email: `users${n}@example.com`, role: 'guest' }) };
  const t = await seeded(appWith('sqljs', 'reset', SCHEMA), { defaults });
  await t.rows.create('orders');
  await t.rows.create('users', { role: 'admin' });

  expect((await t.rows.find('users')).slice(1)).toMatchObject([
    { email: 'users2@example.com', role: 'guest' },
    { email: 'users4@example.com', role: 'guest' },
    { email: 'users5@example.com', role: 'admin' },
  ]);
});

it.each([
  [{ user: {} }, 'Did you mean "users"'],
  [{ users: { rol: 'x' } }, 'Did you mean "role"'],
])('refuses the defaults %o', (defaults, advice) =>
  expect(seeded(appWith('sqljs', 'reset', SCHEMA), { defaults })).rejects.toThrow(advice),
);

it('finds a table in any of several databases', async () => {
  const source = (engine: 'sqljs' | 'postgres', name: string | undefined, script: string) =>
    TypeOrmModule.forRoot(
      appOptions(engine, { name, migrations: [migration(...statementsFor(engine, script))] }),
    );
  const imports = [
    source('sqljs', undefined, SCHEMA),
    source('postgres', 'audit', 'CREATE TABLE users (name text NOT NULL);\nCREATE TABLE entries (id SERIAL)'),
  ];
  const t = await startedWith(
    { rootModule: { imports }, databaseStrategy: DatabaseStrategy.reset() },
    { rows: rows() },
  );

  expect(await t.rows.create('entries')).toEqual({ id: 1 });
  expect(await t.rows.create('audit.users')).toEqual({ name: 'name 1' });
  expect(await t.rows.create('users')).toHaveProperty('email');
});

it.each(['reset', 'transaction'] as const)(
  'says what to do about a policy, which does not stop seed(), under %s',
  async (strategy) => {
    const policy = `ALTER TABLE users ENABLE ROW LEVEL SECURITY, FORCE ROW LEVEL SECURITY;\nCREATE POLICY own ON users USING (role = current_setting('app.role', true))`;
    const t = await seeded(appWith('postgres', strategy, `${SCHEMA};\n${policy}`));
    await t.beginTest();
    await expect(t.rows.create('orders')).rejects.toThrow('Make this one in seed()');
  },
);

it('says that an app has no database', async () => {
  const t = await startedWith({ rootModule: {} }, { rows: rows() });
  await expect(t.rows.create('users')).rejects.toThrow('rows() needs a test database');
});
