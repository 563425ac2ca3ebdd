import { randomUUID } from 'node:crypto';
import { DatabaseServer, DatabaseStrategy, type IntegrationTestBase } from 'nest-testbed';
import type { DataSource } from 'typeorm';
import { describe, expect, it, onTestFinished } from 'vitest';
import {
  databaseApp,
  ENGINES,
  migration,
  otherConnection,
  serverUrl,
  type EngineName,
} from '../support/engines.js';
import { asTest, inTest, started, type Settings } from '../support/testbeds.js';
import { Item, itemsApp, names, Note } from './fixtures/items.js';

interface Scenario {
  schema: string[];
  damage: string[];
  /** Tables and views whose rows must return. */
  tables: string[];
}

const POSTGRES: Scenario = {
  schema: [
    'CREATE TABLE hen (id serial PRIMARY KEY, egg int NOT NULL, mother int REFERENCES hen ON DELETE RESTRICT)',
    'CREATE TABLE egg (id int GENERATED ALWAYS AS IDENTITY (CACHE 20) PRIMARY KEY, hen int NOT NULL REFERENCES hen, twice int GENERATED ALWAYS AS (hen * 2) STORED)',
    'INSERT INTO hen (egg, mother) VALUES (1, NULL), (1, 1); INSERT INTO egg (hen) VALUES (2)',
    'ALTER TABLE hen ADD FOREIGN KEY (egg) REFERENCES egg DEFERRABLE INITIALLY DEFERRED',
    'CREATE TABLE nest (hen int REFERENCES hen ON DELETE CASCADE, egg int REFERENCES egg); INSERT INTO nest VALUES (1, 1)',
    `CREATE SCHEMA "Far m"; CREATE TABLE "Far m"."we""ird; $1 't" ("se lect" text, t jsonb, r bytea, f float8, list text[])`,
    `INSERT INTO "Far m"."we""ird; $1 't" VALUES (E'a\\\\"(,)', '{"a": [1, "b"]}', '\\x00ff', 0.1 + 1e-16, '{"",NULL}'), ('', NULL, NULL, NULL, NULL)`,
    'CREATE TABLE sale (day int, hen int REFERENCES hen) PARTITION BY RANGE (day)',
    'CREATE TABLE early PARTITION OF sale FOR VALUES FROM (0) TO (10); CREATE TABLE late PARTITION OF sale DEFAULT',
    'INSERT INTO sale VALUES (1, 1), (20, 2)',
    'CREATE TABLE audit (what text); CREATE VIEW hens AS SELECT * FROM hen; CREATE MATERIALIZED VIEW total AS SELECT count(*) FROM hen',
    `CREATE FUNCTION log() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN INSERT INTO audit VALUES (TG_OP); RETURN NULL; END $$`,
    'CREATE TRIGGER log AFTER INSERT OR DELETE ON hen FOR EACH ROW EXECUTE FUNCTION log()',
    'CREATE TRIGGER log AFTER INSERT OR DELETE ON sale FOR EACH ROW EXECUTE FUNCTION log(); ALTER TABLE sale ENABLE ALWAYS TRIGGER log',
    `CREATE TABLE private (who text); INSERT INTO private VALUES ('a'), ('b'); CREATE POLICY a ON private USING (who = 'a')`,
    'CREATE TABLE words (step int, "into" int, found int); INSERT INTO words VALUES (1, 2, 3)',
    'CREATE TABLE bare (); INSERT INTO bare DEFAULT VALUES',
    'ALTER TABLE private ENABLE ROW LEVEL SECURITY, FORCE ROW LEVEL SECURITY',
  ],
  damage: [
    'INSERT INTO hens (egg) VALUES (1) RETURNING id',
    'INSERT INTO egg (hen) VALUES (3) RETURNING id',
    'UPDATE sale SET day = 30 WHERE day = 1',
    'INSERT INTO early VALUES (2, 1)',
    `TRUNCATE nest, "Far m"."we""ird; $1 't"`,
    'REFRESH MATERIALIZED VIEW total',
    'DELETE FROM private',
    'DELETE FROM words; DELETE FROM bare',
    'SELECT what FROM audit ORDER BY 1',
  ],
  tables: [
    'hen',
    'egg',
    'nest',
    `"Far m"."we""ird; $1 't"`,
    'sale',
    'audit',
    'hens',
    'total',
    'private',
    'words',
    'bare',
  ],
};

function portable(id: string, odd: string, trigger: string, cycle: string[]): Scenario {
  return {
    schema: [
      `CREATE TABLE hen (id ${id}, egg int ${cycle.length > 0 ? '' : 'REFERENCES egg (id)'}, mother int, FOREIGN KEY (mother) REFERENCES hen (id))`,
      `CREATE TABLE egg (id ${id}, hen int, twice int GENERATED ALWAYS AS (id_two * 2) VIRTUAL, id_two int, FOREIGN KEY (hen) REFERENCES hen (id))`,
      'CREATE TABLE nest (hen int, FOREIGN KEY (hen) REFERENCES hen (id) ON DELETE CASCADE)',
      `CREATE TABLE ${odd} (content blob)`,
      'CREATE TABLE audit (what text)',
      'CREATE VIEW hens AS SELECT * FROM hen',
      'CREATE VIEW all_hens AS SELECT * FROM hens',
      'INSERT INTO hen (mother) VALUES (NULL), (1), (1)',
      'INSERT INTO egg (hen, id_two) VALUES (2, 4)',
      'UPDATE hen SET egg = 1',
      'INSERT INTO nest VALUES (3)',
      `INSERT INTO ${odd} VALUES (x'00ff')`,
      trigger,
      ...cycle,
    ],
    damage: [
      'DELETE FROM hen WHERE id = 3',
      'INSERT INTO hen (egg) VALUES (1) RETURNING id',
      'UPDATE egg SET id_two = 5',
      `DELETE FROM ${odd}`,
      'SELECT what FROM audit',
    ],
    tables: ['hen', 'egg', 'nest', odd, 'audit', 'all_hens'],
  };
}

const TRIGGER = `CREATE TRIGGER log AFTER INSERT ON hen FOR EACH ROW BEGIN INSERT INTO audit VALUES ('new'); END`;
const SQLITE = portable('integer PRIMARY KEY AUTOINCREMENT', '"we""ird; t"', TRIGGER, []);
const SCENARIOS: Record<EngineName, Scenario> = {
  postgres: POSTGRES,
  mariadb: portable('int PRIMARY KEY AUTO_INCREMENT', '`we``ird; t`', TRIGGER, [
    'ALTER TABLE hen ADD FOREIGN KEY (egg) REFERENCES egg (id)',
  ]),
  sqljs: SQLITE,
  'better-sqlite3': SQLITE,
};

async function expectBaselineToReturn(engine: EngineName, more: Settings = {}) {
  const { schema, damage, tables } = SCENARIOS[engine];
  const t = await started({
    ...databaseApp(engine, 'reset', { migrations: [migration(...schema)] }),
    ...more,
  });
  const runAll = async (statements: string[]) => {
    const results = [];
    for (const sql of statements) results.push(await t.database.query(sql));
    return results;
  };
  const contents = () => runAll(tables.map((table) => `SELECT * FROM ${table}`));
  const baseline = await contents();
  const first = await asTest(t, async () => {
    const results = await runAll(damage);
    expect(await contents()).not.toEqual(baseline);
    return results;
  });
  expect(await contents()).toEqual(baseline);
  // The same ids, and triggers and foreign keys that are in force again.
  await asTest(t, async () => {
    expect(await runAll(damage)).toEqual(first);
    await expect(t.database.query('INSERT INTO nest (hen) VALUES (99)')).rejects.toThrow(/foreign key/i);
  });
  await expect(asTest(t, () => t.database.query('DROP TABLE nest'))).rejects.toThrow('perTest');
  expect(await contents()).toEqual(baseline);
  await asTest(t, async () => expect(await runAll(damage)).toEqual(first));
}

describe.each(ENGINES)('%s', (engine) => {
  it('brings back rows from migrations through cycles, views, triggers and odd names', () =>
    expectBaselineToReturn(engine));

  it('leaves an ignored table alone, also where a cascade would reach it', async () => {
    const t = await started({
      ...itemsApp(engine, 'reset'),
      databaseStrategy: DatabaseStrategy.reset({ ignoreTables: ['note'] }),
    });
    for (const text of ["it's", 'two']) {
      await asTest(t, async () => {
        await t.database.manager.update(Item, 1, { name: 'changed' });
        await t.database.manager.insert(Note, { text, item: { id: 1 } });
      });
    }
    expect(await names(t.database)).toEqual(['seeded']);
    expect(await t.database.manager.find(Note)).toEqual([
      { id: 1, text: "it's" },
      { id: 2, text: 'two' },
    ]);
  });

  it('refuses to ignore a table that does not exist', async () => {
    const databaseStrategy = DatabaseStrategy.reset({ ignoreTables: ['notes'] });
    await expect(started({ ...itemsApp(engine, 'reset'), databaseStrategy })).rejects.toThrow(
      '"notes", which matches no table',
    );
  });

  it('sends a test that changes the schema to perTest, and the next one starts clean', async () => {
    const t = await inTest(itemsApp(engine, 'reset'));
    await t.database.query('ALTER TABLE item RENAME COLUMN stock TO amount');
    await expect(t.endTest()).rejects.toThrow(/changed the schema[^]*ALTER TABLE item[^]*perTest\(\)/);
    await asTest(t, () => t.client.post('/items').send({ name: 'a' }).expect(201, { id: 2 }));
    expect(await names(t.database)).toEqual(['seeded']);
  });

  if (engine === 'sqljs') return;

  it('undoes the writes of other connections, which see the commits', async () => {
    const t = await inTest(itemsApp(engine, 'reset'));
    const other = await otherConnection(t);
    await t.client.post('/items').send({ name: 'a' });
    expect(await other.query('SELECT name FROM item WHERE id = 2')).toEqual([{ name: 'a' }]);
    await other.query(`INSERT INTO note (text) VALUES ('other')`);
    await t.endTest();
    expect(await t.database.manager.count(Note)).toBe(0);
  });

  it('gets past a lock that another connection keeps', async () => {
    const t = await inTest(itemsApp(engine, 'reset'));
    await t.client.post('/items').send({ name: 'a' });
    const runner = (await otherConnection(t)).createQueryRunner();
    await runner.startTransaction();
    await runner.query(`UPDATE item SET name = 'locked' WHERE id = 1`);
    await t.endTest();
    expect(await names(t.database)).toEqual(['seeded']);
  });
});

async function plainAccount(admin: IntegrationTestBase) {
  const role = `plain_${randomUUID().slice(0, 8)}`;
  await admin.database.query(`CREATE ROLE ${role} LOGIN CREATEDB PASSWORD 'p@ss/w#rd?'`);
  onTestFinished(async () => {
    const owned = await admin.database.query(
      `SELECT datname FROM pg_database WHERE datdba = '${role}'::regrole`,
    );
    for (const { datname } of owned) await admin.database.query(`DROP DATABASE ${datname}`);
    await admin.database.query(`DROP ROLE ${role}`);
  });
  return serverUrl(admin).replace(/\/\/.*@/, `//${role}:${encodeURIComponent('p@ss/w#rd?')}@`);
}

it('needs no superuser on PostgreSQL', async () => {
  const url = await plainAccount(await started(itemsApp('postgres', 'default')));
  await expectBaselineToReturn('postgres', { databaseServer: DatabaseServer.at(`${url}?sslmode=disable`) });
});

it.each([
  ['a superuser', 'ALTER TABLE item ALTER COLUMN stock SET DEFAULT 99'],
  ['a superuser', 'DROP TABLE note'],
  ['a plain account', 'DROP TABLE note'],
])("as %s on PostgreSQL, notices another connection's %s", async (account, sql) => {
  const admin = await started(itemsApp('postgres', 'default'));
  const url = account === 'a superuser' ? serverUrl(admin) : await plainAccount(admin);
  const t = await inTest({ ...itemsApp('postgres', 'reset'), databaseServer: DatabaseServer.at(url) });
  const baseline = await t.database.manager.save(Item, { name: 'a' });
  await (await otherConnection(t)).query(sql);
  await expect(t.endTest()).rejects.toThrow(/changed the schema[^]*perTest\(\)/);
  await asTest(t, async () => {
    expect(await t.database.manager.save(Item, { name: 'a' })).toEqual(baseline);
    expect(await t.database.manager.count(Note)).toBe(0);
  });
});

it('lets a test on PostgreSQL run DDL that leaves the schema as it was', async () => {
  const t = await started(itemsApp('postgres', 'reset'));
  const other = await otherConnection(t);
  for (const sql of ['CREATE TEMP TABLE scratch (n int)', 'CREATE TABLE brief (n int); DROP TABLE brief']) {
    await asTest(t, () => other.query(`${sql}; DELETE FROM item`));
    expect(await names(t.database)).toEqual(['seeded']);
  }
});

it.each([
  ['makes its tables again', (database: DataSource) => database.synchronize(true)],
  [
    'writes with triggers switched off',
    (database: DataSource) =>
      database.query(
        'ALTER TABLE item DISABLE TRIGGER ALL; DELETE FROM item; ALTER TABLE item ENABLE TRIGGER ALL',
      ),
  ],
])('on PostgreSQL, starts clean after a test that %s', async (_, damage) => {
  const t = await started(itemsApp('postgres', 'reset'));
  await asTest(t, () => damage(t.database));
  for (const name of ['a', 'b']) {
    expect(await names(t.database)).toEqual(['seeded']);
    await asTest(t, () => t.client.post('/items').send({ name }).expect(201, { id: 2 }));
  }
});

it('resets only the schemas that it is given', async () => {
  const schema = migration(
    'CREATE SCHEMA kept; CREATE TABLE kept.log (id serial); CREATE TABLE log (id serial)',
  );
  const t = await started(
    databaseApp('postgres', DatabaseStrategy.reset({ schemas: ['public'] }), { migrations: [schema] }),
  );
  for (const _ of [1, 2])
    await asTest(t, () =>
      t.database.query('INSERT INTO kept.log DEFAULT VALUES; INSERT INTO log DEFAULT VALUES'),
    );
  expect(await t.database.query('SELECT id FROM kept.log UNION ALL SELECT id FROM log')).toEqual([
    { id: 1 },
    { id: 2 },
  ]);
});

it("delivers notifications to a listener from the boot, also after a test has changed a connection's settings", async () => {
  const t = await started(itemsApp('postgres', 'reset'));
  const listener = t.database.createQueryRunner();
  const heard: string[] = [];
  (await listener.connect()).on('notification', ({ payload }: any) => heard.push(payload));
  await listener.query('LISTEN jobs');
  for (const job of ['a', 'b'])
    await asTest(t, () => t.database.query(`SET app.job = '${job}'; NOTIFY jobs, '${job}'`));
  await expect.poll(() => heard).toEqual(['a', 'b']);
});
