// Usage: node bench/run.mjs [postgres] [scale] [mariadb] [sqlite] [runs] [memory]. Default: all of them.
import { execFileSync, fork } from 'node:child_process';
import { once } from 'node:events';
import { cpus, totalmem } from 'node:os';
import { join } from 'node:path';
import { wholeRuns } from './whole-runs.mjs';
import { testbedClass } from './with-testbed.mjs';

const median = (values) => values.toSorted((a, b) => a - b)[values.length >> 1];
const cleanUps = [];

/** A server for all contenders, with a way to make each hand-written one its database. */
async function server(type) {
  const host = new (testbedClass({ type, strategy: 'default' }))();
  await host.start();
  cleanUps.push(() => host.stop());
  const { host: address, port, username, password } = host.database.options;
  const [{ version }] = await host.database.query('SELECT version() AS version');
  console.log(`\n${version.split(' on ')[0]}, durability off`);
  return {
    url: `${type}://${username}:${password}@${address}:${port}`,
    async database(suffixes = ['']) {
      const database = `bench_${process.pid}_${cleanUps.length}_`;
      for (const name of suffixes.map((suffix) => database + suffix)) {
        await host.database.query(`CREATE DATABASE ${name}`);
        cleanUps.push(() => host.database.query(`DROP DATABASE ${name}`));
      }
      return { type, host: address, port, username, password, database };
    },
  };
}

/** Runs every measurement once a round, starting with another each time, and prints medians and ratios. */
async function interleave(title, measurements, { rounds, warmUps }) {
  const names = Object.keys(measurements);
  const times = Object.fromEntries(names.map((name) => [name, []]));
  for (let round = -warmUps; round < rounds; round++) {
    const first = Math.max(round, 0) % names.length;
    for (const name of [...names.slice(first), ...names.slice(0, first)]) {
      const ms = await measurements[name]();
      if (round >= 0) times[name].push(ms);
    }
  }
  console.log(`\n${title}\n| | median ms | min to max | × first row |\n| --- | ---: | ---: | ---: |`);
  for (const [name, values] of Object.entries(times)) {
    const digits = median(values) < 100 ? 2 : 0;
    const range = [Math.min(...values), Math.max(...values)].map((ms) => ms.toFixed(digits)).join(' to ');
    console.log(
      `| ${name} | ${median(values).toFixed(digits)} | ${range} | ${(median(values) / median(times[names[0]])).toFixed(2)} |`,
    );
  }
}

/** Each contender is `[settings, tests in a round]`. A round's figure is its time divided by its tests. */
async function compare(title, contenders) {
  const children = [];
  const measurements = {};
  for (const [name, [settings, count]] of Object.entries(contenders)) {
    const child = fork(join(import.meta.dirname, 'contender.mjs'), [JSON.stringify(settings)]);
    const exited = once(child, 'exit');
    const answer = () =>
      Promise.race([once(child, 'message'), exited.then(() => Promise.reject(new Error(`${name} failed`)))]);
    children.push({ child, exited });
    cleanUps.push(() => (child.kill(), exited));
    await answer();
    measurements[name] = async () => (child.send(count), (await answer())[0]);
  }
  await interleave(title, measurements, { rounds: 21, warmUps: 5 });
  for (const { child, exited } of children) await (child.send(0), exited);
}

const ours = (settings, count = 100) => [{ setup: 'testbed', ...settings }, count];
const strategies = (settings, count, copies) => ({
  transaction: ours({ ...settings, strategy: 'transaction' }, count),
  reset: ours({ ...settings, strategy: 'reset' }, count),
  perTest: ours({ ...settings, strategy: 'perTest' }, copies),
});
let postgres;

const SECTIONS = {
  async postgres() {
    const { url, database } = (postgres ??= await server('postgres'));
    const byHand = async (setup, count) => [{ setup, options: await database() }, count];
    await compare('One test on PostgreSQL, 30 tables', {
      floor: await byHand('floor', 100),
      ...strategies({ url }, 100, 20),
      'typeorm-transactional-tests': await byHand('typeorm-transactional-tests', 100),
      'pg-transactional-tests': await byHand('pg-transactional-tests', 100),
      'TRUNCATE of all tables': await byHand('truncate', 10),
      'new app with synchronize': await byHand('newApp', 3),
    });
  },
  async scale() {
    const { url } = (postgres ??= await server('postgres'));
    for (const strategy of ['transaction', 'reset']) {
      await compare(`${strategy} on PostgreSQL, by size`, {
        '30 tables': ours({ url, strategy }),
        '300 tables': ours({ url, strategy, tables: 300 }),
        '100,000 rows': ours({ url, strategy, rows: 100_000 }),
      });
    }
  },
  async mariadb() {
    const { url, database } = await server('mariadb');
    await compare('One test on MariaDB, 30 tables', {
      floor: [{ setup: 'floor', options: await database() }, 50],
      ...strategies({ url, type: 'mariadb' }, 50, 5),
      'reset, 100,000 rows': ours({ url, type: 'mariadb', strategy: 'reset', rows: 100_000 }, 3),
      'new app with synchronize': [{ setup: 'newApp', options: await database() }, 2],
    });
  },
  async sqlite() {
    for (const type of ['better-sqlite3', 'sqljs']) {
      const options = { type, database: type === 'sqljs' ? undefined : ':memory:' };
      await compare(`One test on ${type}, 30 tables`, {
        floor: [{ setup: 'floor', options }, 50],
        ...strategies({ type }, 50, 50),
        'transaction, 100,000 rows': ours({ type, rows: 100_000 }, 50),
        'new app with synchronize': [{ setup: 'newApp', options }, 2],
      });
    }
  },
  async runs() {
    const { database } = (postgres ??= await server('postgres'));
    const { oneFile, twentyFiles, remove } = wholeRuns(await database(['1', '2']));
    cleanUps.push(remove);
    await interleave('A whole run of one file with one test', oneFile, { rounds: 7, warmUps: 1 });
    await interleave('A whole run of 20 files with 10 tests each, on two workers', twentyFiles, {
      rounds: 3,
      warmUps: 0,
    });
  },
  async memory() {
    const { url } = (postgres ??= await server('postgres'));
    console.log();
    execFileSync(process.execPath, ['--expose-gc', join(import.meta.dirname, 'memory.mjs'), url], {
      stdio: 'inherit',
    });
  },
};

const wanted = process.argv.length > 2 ? process.argv.slice(2) : Object.keys(SECTIONS);
const unknown = wanted.find((name) => !Object.hasOwn(SECTIONS, name));
if (unknown)
  throw new Error(`There is no section "${unknown}". The sections: ${Object.keys(SECTIONS).join(', ')}.`);
console.log(
  `Node ${process.versions.node}, ${cpus().length} × ${cpus()[0].model}, ${Math.round(totalmem() / 2 ** 30)} GB`,
);
try {
  for (const name of wanted) await SECTIONS[name]();
} finally {
  for (const cleanUp of cleanUps.toReversed()) await cleanUp();
}
