// rows.createMany() of 10,000 rows against one hand-written bulk INSERT of the same rows, and the cost of one
// rows.create(). Its arguments may name the engines.
import 'reflect-metadata';
import { Logger } from '@nestjs/common';
import { TypeOrmModule } from '@nestjs/typeorm';
import { DatabaseStrategy, IntegrationTestBase } from 'nest-testbed';
import { rows } from 'nest-testbed/plugins';

const COUNT = 10_000;
const ROUNDS = 15;
const WARM_UP = 3;
const SERIAL = {
  postgres: 'serial PRIMARY KEY',
  mariadb: 'int AUTO_INCREMENT PRIMARY KEY',
  'better-sqlite3': 'integer PRIMARY KEY',
  sqljs: 'integer PRIMARY KEY',
};

function testbedFor(type) {
  class Tables1700000000000 {
    async up(runner) {
      await runner.query(`CREATE TABLE users (id ${SERIAL[type]}, email varchar(80) NOT NULL UNIQUE)`);
      await runner.query(`CREATE TABLE orders (id ${SERIAL[type]}, user_id int NOT NULL, code varchar(40) NOT NULL UNIQUE,
        quantity int NOT NULL CHECK (quantity > 0), placed_at timestamp NOT NULL DEFAULT CURRENT_TIMESTAMP,
        FOREIGN KEY (user_id) REFERENCES users (id))`);
    }
  }
  const address = { sqljs: {}, 'better-sqlite3': { database: ':memory:' } }[type] ?? {
    host: '127.0.0.1',
    port: 1,
    database: 'app',
  };
  return new (class extends IntegrationTestBase {
    rootModule = {
      imports: [TypeOrmModule.forRoot({ type, ...address, migrations: [Tables1700000000000] })],
    };
    databaseStrategy = DatabaseStrategy.reset();
    rows = this.use(rows());
  })();
}

/** It reads nothing back, which createMany() does. */
async function byHand(t, type) {
  await t.database.query(`INSERT INTO users (email) VALUES ('ann@example.com')`);
  const parameters = [];
  const place = (value) => (parameters.push(value), type === 'postgres' ? `$${parameters.length}` : '?');
  const list = Array.from(
    { length: COUNT },
    (_, n) => `(${place(1)}, ${place(`orders-${n + 1}`)}, ${place(1)})`,
  );
  await t.database.query(`INSERT INTO orders (user_id, code, quantity) VALUES ${list}`, parameters);
}

const WAYS = {
  byHand,
  createMany: (t) => t.rows.createMany('orders', COUNT),
  create: (t) => t.rows.create('orders'),
};

Logger.overrideLogger(['error']);
const results = {};
for (const type of process.argv.length > 2 ? process.argv.slice(2) : Object.keys(SERIAL)) {
  const t = testbedFor(type);
  const times = { byHand: [], createMany: [], create: [] };
  await t.start();
  try {
    // The ways take turns, so that a busy moment of the machine hits them alike.
    for (let round = 0; round < WARM_UP + ROUNDS; round++) {
      for (const [name, way] of Object.entries(WAYS)) {
        await t.beginTest();
        const start = performance.now();
        await way(t, type);
        if (round >= WARM_UP) times[name].push(performance.now() - start);
        await t.endTest();
      }
    }
  } finally {
    await t.stop();
  }
  const median = (name) => Number(times[name].toSorted((a, b) => a - b)[ROUNDS >> 1].toFixed(1));
  results[type] = {
    'INSERT, ms': median('byHand'),
    'createMany, ms': median('createMany'),
    ratio: Number((median('createMany') / median('byHand')).toFixed(2)),
    'create with a parent, ms': median('create'),
  };
}
console.table(results);
