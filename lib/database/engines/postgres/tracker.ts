import type { ResetOptions } from '../engine.js';
import type { Control } from '../server/server-engine.js';
import { literal } from './quote.js';
import { readTables, selectTables, type Table } from './tables.js';

const REFILL_PHASE = 3;

// A trigger on each table notes that it was written to, whoever writes. `dirty` has no key, so that noting
// never makes two transactions wait for each other. Rows are kept as text, which needs no table of each type.
// `steps` holds each table's statements, so that a restore takes one round trip.
const INSTALL = `
  DROP SCHEMA IF EXISTS nest_testbed CASCADE;
  CREATE SCHEMA nest_testbed;
  CREATE UNLOGGED TABLE nest_testbed.dirty (id int);
  CREATE UNLOGGED TABLE nest_testbed.baseline (id int, place bigint, content text);
  CREATE UNLOGGED TABLE nest_testbed.steps (id int, phase int, sql text);
  CREATE INDEX ON nest_testbed.baseline (id, place);
  CREATE INDEX ON nest_testbed.steps (id);
  CREATE FUNCTION nest_testbed.note() RETURNS trigger LANGUAGE plpgsql SECURITY DEFINER AS $$
  BEGIN
    IF current_setting('nest_testbed.restoring', true) IS DISTINCT FROM 'on' THEN
      INSERT INTO nest_testbed.dirty SELECT unnest(TG_ARGV)::int;
    END IF;
    RETURN NULL;
  END $$;
  CREATE FUNCTION nest_testbed.restore() RETURNS boolean LANGUAGE plpgsql AS $$
  DECLARE ids int[]; step record;
  BEGIN
    WITH taken AS (DELETE FROM nest_testbed.dirty RETURNING id) SELECT array_agg(id) INTO ids FROM taken;
    FOR step IN SELECT DISTINCT phase, sql FROM nest_testbed.steps s WHERE id = ANY (ids)
      AND (phase <> ${REFILL_PHASE} OR (SELECT true FROM nest_testbed.baseline b WHERE b.id = s.id ORDER BY place LIMIT 1))
      ORDER BY phase
    LOOP
      EXECUTE step.sql;
    END LOOP;
    RETURN true;
  END $$`;

/** An expression that returns the tables that were written to to the baseline. */
export const RESTORE = 'nest_testbed.restore()';

const switching = ({ name, switches }: Table, side: 0 | 1): string[] =>
  switches.map((pair) => `ALTER TABLE ONLY ${name} ${pair[side]}`);

const insert = (table: string, rows: string[]): string[] =>
  rows.length > 0 ? [`INSERT INTO nest_testbed.${table} VALUES ${rows.join()}`] : [];

/** What restores one table, by phase. Each phase is done for all tables before the next. */
function phasesOf(table: Table, id: number, parents: Table[]): string[][] {
  const { name, columns } = table;
  const foreignKeys = [table, ...parents].flatMap((each) => each.foreignKeys);
  // OFFSET keeps the planner from parsing a row's text again for each column.
  const refill = `INSERT INTO ${name} (${columns.join()}) OVERRIDING SYSTEM VALUE
    SELECT ${columns.map((column) => `(r).${column}`).join()}
    FROM (SELECT content::${name} AS r FROM nest_testbed.baseline WHERE id = ${id} ORDER BY place OFFSET 0) kept`;
  return [
    foreignKeys.map(([drop]) => drop),
    switching(table, 0),
    [`DELETE FROM ONLY ${name}`],
    [refill],
    // A table with checks still pending cannot be altered.
    foreignKeys.length + table.switches.length > 0 ? ['SET CONSTRAINTS ALL IMMEDIATE'] : [],
    switching(table, 1),
    foreignKeys.map(([, add]) => add),
  ];
}

/** Takes the database's rows as its baseline, and starts to note writes. Gives the tables that it covers. */
export async function installTracker(control: Control, options: ResetOptions): Promise<Table[]> {
  await control.run(`SET nest_testbed.restoring = on; SET lock_timeout = '3s'; SET statement_timeout = 0;
    SET client_min_messages = error; SET extra_float_digits = 3; SET plan_cache_mode = force_generic_plan`);
  // Only a superuser may silence foreign keys. Anyone else drops and adds them again, which is slower.
  const asReplica = await control.run('SET session_replication_role = replica').then(
    () => true,
    () => false,
  );
  const all = await readTables(control, asReplica);
  const selected = selectTables(all, options);
  const tables = selected.filter(({ partitioned }) => !partitioned);
  const watch = all.flatMap(({ oid, name }) => {
    // A statement on a parent may write to any table below it.
    const ids = tables.flatMap((each, id) => (each.oid === oid || each.ancestors.includes(oid) ? id : []));
    if (ids.length === 0) return [];
    return `CREATE TRIGGER nest_testbed BEFORE INSERT OR UPDATE OR DELETE OR TRUNCATE ON ${name}
      EXECUTE FUNCTION nest_testbed.note(${ids.join()}); ALTER TABLE ONLY ${name} ENABLE ALWAYS TRIGGER nest_testbed`;
  });
  const keep = tables.flatMap((table, id) => [
    ...switching(table, 0),
    `INSERT INTO nest_testbed.baseline SELECT ${id}, row_number() OVER (), ROW(t.*)::text FROM ONLY ${table.name} t`,
    ...switching(table, 1),
  ]);
  const steps = tables.flatMap((table, id) => {
    const parents = all.filter(({ oid }) => table.ancestors.includes(oid));
    return phasesOf(table, id, parents).flatMap((each, phase) =>
      each.map((sql) => `(${id}, ${phase}, ${literal(sql)})`),
    );
  });
  await control.run([INSTALL, ...watch, ...keep, ...insert('steps', steps)].join(';\n'));
  return selected;
}

/** The statements that give another database with a tracker, and the same schema, the rows of this baseline. */
export async function exportBaseline(control: Control): Promise<string[]> {
  const [rows] = await control.run('SELECT id, place, content FROM nest_testbed.baseline');
  return [
    'DELETE FROM nest_testbed.baseline',
    ...insert(
      'baseline',
      rows!.map(({ id, place, content }) => `(${id}, ${place}, ${literal(content!)})`),
    ),
    'INSERT INTO nest_testbed.dirty SELECT id FROM nest_testbed.steps',
    `SELECT ${RESTORE}`,
  ];
}
