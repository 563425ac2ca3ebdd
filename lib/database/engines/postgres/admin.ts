import { createHash } from 'node:crypto';
import { sleep } from '../../../node/real-time.js';
import type { Control } from '../../drivers/driver.js';
import type { Admin } from '../server/server-engine.js';
import { identifier, literal } from '../../sql/postgres-quote.js';
import { applySettings } from './account.js';

/**
 * Our mark on a database is this connection limit. A comment would need a second statement, and a run killed
 * between the two would leave a database that nobody may drop. It is also the first half of our lock keys.
 */
const MARK = 1_952_805_748;

const keyOf = (name: string): number => createHash('sha256').update(name).digest().readUInt32BE() >>> 1;

export function postgresAdmin(control: Control): Admin {
  const rows = async <R>(sql: string, parameters?: unknown[]): Promise<R[]> =>
    (await control.run<R>(sql, parameters))[0]!;
  const value = async <V>(sql: string, parameters?: unknown[]): Promise<V> =>
    (await rows<{ value: V }>(`SELECT ${sql} AS value`, parameters))[0]!.value;

  let copiesFiles: boolean | undefined;

  async function killAll(condition: string, parameter: unknown): Promise<void> {
    const sql = `SELECT pg_terminate_backend(pid) FROM pg_stat_activity WHERE ${condition} AND usename = current_user`;
    for (let tries = 0; tries < 1000 && (await rows(sql, [parameter])).length > 0; tries++) await sleep(2);
  }

  /** Ends the sessions of a database that is to be copied. Gives what ALTER DATABASE has set, which a copy lacks. */
  async function vacate(name: string): Promise<string[]> {
    const [found] = await rows<{ busy: boolean; settings: string[] | null }>(
      `SELECT pg_stat_get_db_numbackends(d.oid) > 0 AS busy,
         (SELECT setconfig FROM pg_db_role_setting WHERE setdatabase = d.oid AND setrole = 0) AS settings
       FROM pg_database d WHERE datname = $1`,
      [name],
    );
    if (found?.busy) await killAll('datname = $1', name);
    return found?.settings ?? [];
  }

  return {
    // Advisory locks are per database, so runs that came in through different ones do not share templates.
    identity: () => value(`concat_ws(' ', version(), current_user, current_database())`),
    async list() {
      const found = await rows<{ name: string; note: string | null }>(
        `SELECT datname AS name, shobj_description(oid, 'pg_database') AS note FROM pg_database
         WHERE datconnlimit = ${MARK}`,
      );
      return found.map(({ name, note }) => {
        const builtAt = /^nest-testbed template (\d+)$/.exec(note ?? '')?.[1];
        return { name, builtAt: builtAt ? Number(builtAt) : undefined };
      });
    },
    async create(name, from) {
      const settings = from ? await vacate(from) : [];
      // Copying files takes half the time of copying through the log, where its checkpoints cost no fsync.
      copiesFiles ??= await value<boolean>(
        `current_setting('server_version_num')::int >= 150000 AND current_setting('fsync') = 'off'`,
      );
      const template = from ? `TEMPLATE ${identifier(from)} ${copiesFiles ? 'STRATEGY FILE_COPY' : ''}` : '';
      await rows(`CREATE DATABASE ${identifier(name)} ${template} CONNECTION LIMIT ${MARK}`);
      await applySettings(control, settings, name);
    },
    async drop(name) {
      // DROP would do this too, but then looks again only every 100 ms.
      await killAll('datname = $1', name);
      await rows(`DROP DATABASE IF EXISTS ${identifier(name)} WITH (FORCE)`);
    },
    async markBuilt(name) {
      await rows(`ALTER DATABASE ${identifier(name)} ALLOW_CONNECTIONS false;
        COMMENT ON DATABASE ${identifier(name)} IS ${literal(`nest-testbed template ${Date.now()}`)}`);
    },
    async lock(name) {
      // The lock is the run's sign of life, so no limit of the account may end an idle connection or a wait.
      await rows(`SELECT set_config(name, '0', false) FROM unnest(ARRAY['idle_session_timeout', 'statement_timeout', 'lock_timeout']) name
        WHERE current_setting(name, true) <> '0'; SELECT pg_advisory_lock(${MARK}, ${keyOf(name)})`);
    },
    tryLock: (name) =>
      value(`CASE WHEN EXISTS (SELECT FROM pg_locks WHERE locktype = 'advisory' AND classid = ${MARK} AND objid = ${keyOf(name)})
        THEN false ELSE pg_try_advisory_lock(${MARK}, ${keyOf(name)}) END`),
    unlock: (name) => value(`pg_advisory_unlock(${MARK}, ${keyOf(name)})`),
    kill: (id) => killAll('pid = $1', id),
  };
}
