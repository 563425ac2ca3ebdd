import { sleep } from '../../../node/real-time.js';
import type { Control } from '../../drivers/driver.js';
import type { Admin } from '../server/server-engine.js';
import { copyDatabase, identifier, MARK } from './definitions.js';

const BUILT = `${MARK}_built`;

export function mysqlAdmin(control: Control): Admin {
  const rows = async (sql: string, parameters?: unknown[]): Promise<Array<Record<string, string>>> =>
    (await control.run(sql, parameters))[0]!;
  const value = async (sql: string, parameters?: unknown[]): Promise<string> =>
    String((await rows(`SELECT ${sql} AS value`, parameters))[0]!.value);

  async function killAll(column: 'id' | 'db', wanted: unknown): Promise<void> {
    const sql = `SELECT id AS id FROM information_schema.processlist WHERE ${column} = ? AND id <> CONNECTION_ID()`;
    for (let tries = 0; tries < 1000; tries++) {
      const found = await rows(sql, [wanted]);
      if (found.length === 0) return;
      // It may have ended by itself meanwhile.
      for (const { id } of found) await rows(`KILL ${Number(id)}`).catch(() => {});
      await sleep(2);
    }
  }

  return {
    identity: () => value(`CONCAT_WS(' ', VERSION(), CURRENT_USER(), @@collation_server)`),
    async list() {
      const marks = await rows(`SELECT routine_schema AS name, routine_name AS mark, routine_comment AS note
        FROM information_schema.routines WHERE routine_name IN ('${MARK}', '${BUILT}')`);
      return marks
        .filter(({ mark }) => mark === MARK)
        .map(({ name }) => {
          const built = marks.find((each) => each.name === name && each.mark === BUILT);
          return { name: name!, builtAt: built && Number(built.note) };
        });
    },
    async create(name, from) {
      const sql =
        'SELECT default_collation_name AS collation FROM information_schema.schemata WHERE schema_name = ?';
      const collate = from ? `COLLATE ${identifier((await rows(sql, [from]))[0]!.collation!)}` : '';
      // One text, so that the server makes the mark even if this process is killed meanwhile.
      await rows(
        `CREATE DATABASE ${identifier(name)} ${collate}; CREATE PROCEDURE ${identifier(name)}.${MARK}() DO 0`,
      );
      if (from)
        await copyDatabase(control, from, name).finally(
          () => control.broken || rows('USE information_schema'),
        );
    },
    async drop(name) {
      await killAll('db', name);
      await rows(`DROP DATABASE IF EXISTS ${identifier(name)}`);
    },
    async markBuilt(name) {
      await rows(`CREATE PROCEDURE ${identifier(name)}.${BUILT}() COMMENT '${Date.now()}' DO 0`);
    },
    async lock(name) {
      while ((await value('GET_LOCK(?, 60)', [name])) === '0');
    },
    tryLock: async (name) => (await value('IF(IS_FREE_LOCK(?), GET_LOCK(?, 0), 0)', [name, name])) === '1',
    unlock: async (name) => void (await value('RELEASE_LOCK(?)', [name])),
    kill: (id) => killAll('id', id),
  };
}
