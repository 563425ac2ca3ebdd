import type { ResetOptions } from '../engine.js';
import type { Control } from '../server/server-engine.js';
import { literal } from './quote.js';
import { readTables, selectTables, type Table } from './tables.js';

// A trigger on each table notes that it was written to, whoever writes. `dirty` has no key, so that noting
// never makes two transactions wait for each other. Rows are kept as text, which needs no table of each type.
const INSTALL = `
  DROP SCHEMA IF EXISTS nest_testbed CASCADE;
  CREATE SCHEMA nest_testbed;
  CREATE UNLOGGED TABLE nest_testbed.dirty (id int);
  CREATE UNLOGGED TABLE nest_testbed.baseline (id int, place bigint, content text);
  CREATE INDEX ON nest_testbed.baseline (id, place);
  CREATE FUNCTION nest_testbed.note() RETURNS trigger LANGUAGE plpgsql SECURITY DEFINER AS $$
  BEGIN
    IF current_setting('nest_testbed.restoring', true) IS DISTINCT FROM 'on' THEN
      INSERT INTO nest_testbed.dirty SELECT unnest(TG_ARGV)::int;
    END IF;
    RETURN NULL;
  END $$`;

export const TAKE_DIRTY_SQL = 'DELETE FROM nest_testbed.dirty RETURNING id';

const switching = (tables: Table[], side: 0 | 1): string[] =>
  tables.flatMap(({ name, switches }) => switches.map((pair) => `ALTER TABLE ONLY ${name} ${pair[side]}`));

/** Knows which tables a test wrote to, and how to put their baseline rows back. */
export class Tracker {
  /** The tables with baseline rows, by their place in `tables`. */
  filled = new Set<number>();

  private constructor(
    /** All tables, and those of them to reset. */
    readonly all: Table[],
    readonly tables: Table[],
  ) {}

  /** Takes the rows of the database as its baseline. */
  static async install(control: Control, options: ResetOptions): Promise<Tracker> {
    await control.run(`SET nest_testbed.restoring = on; SET lock_timeout = '3s'; SET statement_timeout = 0;
      SET client_min_messages = error; SET extra_float_digits = 3; SET search_path = "$user", public`);
    // Only a superuser may silence foreign keys. Anyone else drops and adds them again, which is slower.
    const asReplica = await control.run('SET session_replication_role = replica').then(
      () => true,
      () => false,
    );
    const all = await readTables(control, asReplica);
    const tracker = new Tracker(all, selectTables(all, options));
    const { tables } = tracker;
    const watch = all.flatMap(({ oid, name }) => {
      // A statement on a parent may write to any table below it.
      const ids = tables.flatMap((each, id) =>
        !each.partitioned && [each.oid, ...each.ancestors].includes(oid) ? id : [],
      );
      if (ids.length === 0) return [];
      return `CREATE TRIGGER nest_testbed BEFORE INSERT OR UPDATE OR DELETE OR TRUNCATE ON ${name}
        EXECUTE FUNCTION nest_testbed.note(${ids.join()}); ALTER TABLE ONLY ${name} ENABLE ALWAYS TRIGGER nest_testbed`;
    });
    const keep = tables.map(
      ({ name }, id) =>
        `INSERT INTO nest_testbed.baseline SELECT ${id}, row_number() OVER (), ROW(t.*)::text FROM ONLY ${name} t`,
    );
    const script = [INSTALL, ...watch, ...switching(tables, 0), ...keep, ...switching(tables, 1)];
    const results = await control.run<{ id: number }>(
      [...script, 'SELECT DISTINCT id FROM nest_testbed.baseline'].join(';\n'),
    );
    tracker.filled = new Set(results.at(-1)!.map(({ id }) => id));
    return tracker;
  }

  /** The statements that return these tables to the baseline. */
  restoreSql(ids: number[]): string[] {
    const stored = ids.filter((id) => !this.tables[id]!.partitioned);
    const tables = stored.map((id) => this.tables[id]!);
    const above = tables.some(({ ancestors }) => ancestors.length > 0)
      ? this.all.filter(({ oid }) => tables.some(({ ancestors }) => ancestors.includes(oid)))
      : [];
    const foreignKeys = new Map([...tables, ...above].flatMap((table) => table.foreignKeys));
    const refill = stored.flatMap((id) => {
      const { name, columns } = this.tables[id]!;
      if (!this.filled.has(id)) return [];
      // OFFSET keeps the planner from parsing a row's text again for each column.
      return `INSERT INTO ${name} (${columns.join()}) OVERRIDING SYSTEM VALUE SELECT ${columns.map((column) => `(r).${column}`).join()}
        FROM (SELECT content::${name} AS r FROM nest_testbed.baseline WHERE id = ${id} ORDER BY place OFFSET 0) kept`;
    });
    const off = [...foreignKeys.keys(), ...switching(tables, 0)];
    const on = [...switching(tables, 1), ...foreignKeys.values()];
    const empty = tables.map(({ name }) => `DELETE FROM ONLY ${name}`);
    // A table with checks still pending cannot be altered.
    return [...off, ...empty, ...refill, ...(on.length > 0 ? ['SET CONSTRAINTS ALL IMMEDIATE'] : []), ...on];
  }

  /** The baseline rows, as statements that put them into another database's tracker. */
  static async export(control: Control): Promise<string[]> {
    const [rows] = await control.run('SELECT id, place, content FROM nest_testbed.baseline');
    const values = rows!.map(({ id, place, content }) => `(${id}, ${place}, ${literal(content!)})`);
    const insert = values.length > 0 ? [`INSERT INTO nest_testbed.baseline VALUES ${values.join()}`] : [];
    return ['DELETE FROM nest_testbed.baseline', ...insert];
  }
}
