// Usage: node bench/run.mjs [name of a section]… Default: all of them.
import { execFileSync, fork, spawnSync } from 'node:child_process';
import { once } from 'node:events';
import { chmodSync, mkdtempSync, rmSync } from 'node:fs';
import { cpus, tmpdir, totalmem } from 'node:os';
import { delimiter, join } from 'node:path';
import { prepareClients } from './clients.mjs';
import { interleave, printTable, shuffled } from './interleave.mjs';
import { wholeRuns } from './whole-runs.mjs';
import { testbedClass } from './with-testbed.mjs';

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

/** Each contender is `[settings, tests in a round]`. A round's figure is its time divided by its tests. */
async function oneSeries(contenders, length) {
  const children = [];
  const measurements = { ...contenders };
  // The process that starts first tends to be a little slower.
  for (const name of shuffled(Object.keys(contenders))) {
    const [settings, count] = contenders[name];
    const child = fork(join(import.meta.dirname, 'contender.mjs'), [JSON.stringify(settings)]);
    const exited = once(child, 'exit');
    const answer = () =>
      Promise.race([once(child, 'message'), exited.then(() => Promise.reject(new Error(`${name} failed`)))]);
    children.push({ child, exited });
    cleanUps.push(() => (child.kill(), exited));
    await answer();
    measurements[name] = async () => (child.send(count), (await answer())[0]);
  }
  const rounds = await interleave(measurements, length);
  for (const { child, exited } of children) await (child.send(0), exited);
  return rounds;
}

/** Each series has new processes: two of one program can differ by several percent for as long as they live. */
async function compare(title, contenders, { series = 3, rounds = 25, warmUps = 25 } = {}) {
  const results = [];
  while (results.length < series) results.push(await oneSeries(contenders, { rounds, warmUps }));
  printTable(title, results);
}

const BATCH = 20;
const SLOW = { series: 3, rounds: 9, warmUps: 3 };
const ours = (strategy, settings, count = BATCH) => [{ setup: 'testbed', strategy, ...settings }, count];
let postgres;

/** BENCH_DIR keeps the generated projects from one run to the next. */
async function runs(runner) {
  const { url, database } = (postgres ??= await server('postgres'));
  const parent = process.env.BENCH_DIR ?? mkdtempSync(join(tmpdir(), 'nest-testbed-bench-'));
  // Under root, a private folder would send the server's cache to the temporary folder.
  chmodSync(parent, 0o755);
  if (!process.env.BENCH_DIR) cleanUps.push(() => rmSync(parent, { recursive: true }));
  await wholeRuns(parent, runner, `${url}/${(await database(['1', '2'])).database}`);
}

async function onMySqlFamily(type) {
  const { url, database } = await server(type);
  const settings = { url, type };
  await compare('One test, 30 tables', {
    floor: [{ setup: 'floor', options: await database() }, BATCH],
    transaction: ours('transaction', settings),
    reset: ours('reset', settings),
    'reset, 100,000 rows': ours('reset', { ...settings, rows: 100_000 }),
  });
  const slow = {
    perTest: ours('perTest', settings, 5),
    'new app with synchronize': [{ setup: 'newApp', options: await database() }, 2],
  };
  await compare('The slower set-ups', slow, SLOW);
}

const SECTIONS = {
  async postgres() {
    const { url, database } = (postgres ??= await server('postgres'));
    const byHand = async (setup, count = BATCH) => [{ setup, options: await database() }, count];
    const fast = {
      floor: await byHand('floor'),
      'floor again, as a control': await byHand('floor'),
      'typeorm-transactional-tests': await byHand('typeorm-transactional-tests'),
      'pg-transactional-tests': await byHand('pg-transactional-tests'),
      'default: capture, and no isolation': ours('default', { url }),
      transaction: ours('transaction', { url }),
      reset: ours('reset', { url }),
    };
    await compare('One test on PostgreSQL, 30 tables', fast, { series: 7, rounds: 41 });
    // Apart from the fast ones, which their background work would slow.
    const slow = {
      perTest: ours('perTest', { url }),
      'TRUNCATE of all tables': await byHand('truncate', 10),
      'new app with synchronize': await byHand('newApp', 3),
    };
    await compare('The slower set-ups', slow, SLOW);
  },
  async clients() {
    const { url, database } = (postgres ??= await server('postgres'));
    cleanUps.push(prepareClients());
    for (const client of ['prisma', 'drizzle']) {
      await compare(`One test with ${client} on PostgreSQL, 30 tables`, {
        floor: [{ setup: 'floor', client, options: await database() }, BATCH],
        transaction: ours('transaction', { url, client }),
        reset: ours('reset', { url, client }),
      });
    }
  },
  async plugins() {
    const { url, database } = (postgres ??= await server('postgres'));
    await compare('One test that uses no plugin, on PostgreSQL, 30 tables', {
      floor: [{ setup: 'floor', options: await database() }, BATCH],
      reset: ours('reset', { url }),
      'reset, with network(), redis() and mailbox()': ours('reset', { url, plugins: true }),
    });
  },
  async scale() {
    const { url } = (postgres ??= await server('postgres'));
    for (const strategy of ['transaction', 'reset']) {
      await compare(`${strategy} on PostgreSQL, by size`, {
        '30 tables': ours(strategy, { url }),
        '300 tables': ours(strategy, { url, tables: 300 }),
        '100,000 rows': ours(strategy, { url, rows: 100_000 }),
      });
    }
  },
  mariadb: () => onMySqlFamily('mariadb'),
  async mysql() {
    const { PATH } = process.env;
    const folder = PATH.split(delimiter).find((each) =>
      /^(?!.*MariaDB).*Ver /.test(
        spawnSync(join(each, 'mysqld'), ['--version'], { encoding: 'utf8' }).stdout,
      ),
    );
    if (!folder) return console.log('\nMySQL is left out, as its mysqld is not on the PATH.');
    process.env.PATH = folder + delimiter + PATH;
    await onMySqlFamily('mysql').finally(() => (process.env.PATH = PATH));
  },
  async sqlite() {
    for (const type of ['better-sqlite3', 'sqljs']) {
      const options = { type, database: type === 'sqljs' ? undefined : ':memory:' };
      // The three strategies are one mechanism here.
      await compare(`One test on ${type}, 30 tables`, {
        floor: [{ setup: 'floor', options }, BATCH],
        transaction: ours('transaction', { type }),
        'transaction, 100,000 rows': ours('transaction', { type, rows: 100_000 }),
      });
      const slow = {
        perTest: ours('perTest', { type }),
        'new app with synchronize': [{ setup: 'newApp', options }, 3],
      };
      await compare('The slower set-ups', slow, SLOW);
    }
  },
  jest: () => runs('Jest'),
  vitest: () => runs('Vitest'),
  async mongo() {
    await (await import('./mongo.mjs')).compareOnMongo();
  },
  rows() {
    console.log();
    execFileSync(process.execPath, [join(import.meta.dirname, 'rows.mjs')], { stdio: 'inherit' });
  },
  async fence() {
    const start =
      (...flags) =>
      async () => {
        const startedAt = performance.now();
        execFileSync(process.execPath, [...flags, '--input-type=module', '-e', '0']);
        return performance.now() - startedAt;
      };
    const starts = { Node: start(), 'with the fence': start('--import', 'nest-testbed/fence') };
    printTable('The start of a process', [await interleave(starts, { rounds: 31, warmUps: 2 })]);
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
