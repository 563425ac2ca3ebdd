import { DatabaseSchema } from 'nest-testbed';
import { describe, expect, it, onTestFinished, vi } from 'vitest';
import { SERVER_ENGINES } from '../support/engines.js';
import { enterProject, poolApp } from '../support/in-project.js';

const URLS = { postgres: 'postgres://app@127.0.0.1:1/app', mariadb: 'mysql://app@127.0.0.1:1/app' };

/** Starts an app whose schema this script makes, and gives what the library has printed. */
async function built(script: string, url = URLS.postgres) {
  const write = vi.spyOn(process.stderr, 'write').mockReturnValue(true);
  onTestFinished(() => write.mockRestore());
  enterProject({ 'migrate.js': `const url = '${url}'; (async () => { ${script} })();` });
  const databaseSchema = DatabaseSchema.command('node migrate.js', { inputs: ['migrate.js'] });
  const { run } = await poolApp({ databaseSchema }, url);
  expect(await run('SELECT * FROM note')).toEqual([]);
  return write.mock.calls.join();
}

const CREATE = `'CREATE TABLE note (n int)'`;

describe.each(SERVER_ENGINES)('a command on %s', (engine) => {
  const connect = {
    postgres: `new (require('pg').Pool)({ connectionString: url, idleTimeoutMillis: 0 })`,
    mariadb: `require('mysql2/promise').createPool(url)`,
  }[engine];

  it('that would never end for its open pool fails the start, and is named', async () => {
    await expect(built(`await ${connect}.query(${CREATE});`, URLS[engine])).rejects.toThrow(
      /`node migrate.js`[^]*migrate.js has nothing left to do, but holds its database connections open, and so would never end/,
    );
  });

  it('is left alone while it waits for a statement, a timer or a hash', async () => {
    const script = `const pool = ${connect};
      await pool.query('${engine === 'postgres' ? 'SELECT pg_sleep(1.2)' : 'SELECT sleep(1.2)'}');
      await require('node:timers/promises').setTimeout(700);
      await new Promise((done) => require('node:crypto').pbkdf2('a', 'b', 1e6, 64, 'sha512', done));
      await pool.query(${CREATE});
      await pool.end();`;
    expect(await built(script, URLS[engine])).not.toContain('nothing left to do');
  });
});

it.each([
  [
    'pg',
    `await new (require('pg').Pool)({ connectionString: url, idleTimeoutMillis: 2000 }).query(${CREATE});`,
  ],
  [
    'postgres.js',
    `await (await import('postgres')).default(process.env.DATABASE_URL, { idle_timeout: 2 }).unsafe(${CREATE});`,
  ],
])('names a command that ends only when its pool of %s times out, and lets it', async (_, script) => {
  expect(await built(script)).toMatch(
    /`node migrate.js`: migrate.js has nothing left to do.*until they time out/,
  );
});

it('lets a command end whose pool allows that', async () => {
  const options = '{ connectionString: url, allowExitOnIdle: true, idleTimeoutMillis: 600_000 }';
  expect(await built(`await new (require('pg').Pool)(${options}).query(${CREATE});`)).not.toContain(
    'nothing left',
  );
});
