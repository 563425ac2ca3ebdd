import type { Control } from '../../drivers/driver.js';
import type { ResetOptions } from '../engine.js';
import { literal } from '../../sql/postgres-quote.js';
import { dispatch, stepsFor, switching, type Step } from './restore-steps.js';
import { readTables, selectTables, type Table } from './tables.js';

const NOT_RESTORING = `current_setting('nest_testbed.restoring', true) IS DISTINCT FROM 'on'`;

// A trigger on each table notes the steps that will restore it, whoever writes. `dirty` has no key, so that
// noting never makes two transactions wait for each other. Rows are kept as text, which needs no table of each type.
const INSTALL = `
  DROP SCHEMA IF EXISTS nest_testbed CASCADE;
  CREATE SCHEMA nest_testbed;
  CREATE UNLOGGED TABLE nest_testbed.dirty (steps text);
  CREATE UNLOGGED TABLE nest_testbed.baseline (id int, place bigint, content text);
  CREATE INDEX ON nest_testbed.baseline (id, place);
  CREATE FUNCTION nest_testbed.note() RETURNS trigger LANGUAGE plpgsql SECURITY DEFINER AS $$
  BEGIN
    IF ${NOT_RESTORING} THEN INSERT INTO nest_testbed.dirty VALUES (TG_ARGV[0]); END IF;
    RETURN NULL;
  END $$`;

const WATCH_DDL = `
  CREATE UNLOGGED TABLE nest_testbed.ddl ();
  CREATE FUNCTION nest_testbed.note_ddl() RETURNS event_trigger LANGUAGE plpgsql SECURITY DEFINER AS $$
  BEGIN
    IF ${NOT_RESTORING} AND NOT EXISTS (SELECT FROM pg_event_trigger_ddl_commands() WHERE schema_name = 'pg_temp')
    THEN INSERT INTO nest_testbed.ddl DEFAULT VALUES; END IF;
  END $$;
  CREATE EVENT TRIGGER nest_testbed ON ddl_command_end EXECUTE FUNCTION nest_testbed.note_ddl();
  ALTER EVENT TRIGGER nest_testbed ENABLE ALWAYS`;

// Large objects change with neither DDL nor a trigger. Only a superuser may read their pages.
const versionsOf = (catalog: string): string =>
  `(SELECT concat(count(*), '+', sum(xmin::text::bigint)) FROM ${catalog})`;

const DDL_COUNT_SQL = `SELECT concat((SELECT count(*) FROM nest_testbed.ddl), '/', ${versionsOf('pg_largeobject_metadata')},
  ${versionsOf('pg_largeobject')}) AS value`;

/** Changes with the number of tables, indexes, views, columns and checks, and with the rights on them. */
const OUTLINE_SQL = `SELECT concat_ws(' ', count(*), sum(relnatts), sum(relchecks),
    sum(hashtext(concat(relname, relacl, relrowsecurity, relforcerowsecurity, relispopulated))), '/', ${versionsOf('pg_largeobject_metadata')}) AS value
  FROM pg_class WHERE oid >= 16384 AND relpersistence <> 't' AND relkind <> 't'`;

/** An expression that returns the tables that were written to to the baseline. */
export const RESTORE = 'nest_testbed.restore()';

interface Tracker {
  /** The tables that it covers. */
  tables: Table[];
  /** Cheap enough for every test. Its `value` changes when the schema may have, and behind a slash with the large objects. */
  outlineSql: string;
}

/** A row of a baseline: its table's place among the covered ones, its own place in that table, and its text. */
type BaselineRow = Record<'id' | 'place' | 'content', string>;

/** The statements are written into the function, as PL/pgSQL then plans each only once. */
function restoreFunctionSql(steps: Step[], filled: number[]): string {
  const isNeeded = ({ refills, tables }: Step): boolean => !refills || filled.some((id) => tables.has(id));
  const body = `#variable_conflict use_column
    DECLARE step int;
    BEGIN
      FOR step IN WITH taken AS (DELETE FROM nest_testbed.dirty RETURNING steps)
        SELECT DISTINCT unnest(steps::int[]) FROM taken ORDER BY 1
      LOOP ${dispatch(steps.map((step) => (isNeeded(step) ? step.code : 'NULL')))} END LOOP;
      RETURN true;
    END`;
  return `CREATE FUNCTION ${RESTORE} RETURNS boolean LANGUAGE plpgsql AS ${literal(body)}`;
}

function watchSql(all: Table[], tables: Table[], steps: Step[]): string[] {
  const numbersOf = tables.map((): number[] => []);
  for (const [number, step] of steps.entries()) for (const id of step.tables) numbersOf[id]!.push(number);
  return all.flatMap(({ oid, name }) => {
    // A statement on a parent may write to any table below it.
    const numbers = tables.flatMap((each, id) =>
      each.oid === oid || each.ancestors.includes(oid) ? numbersOf[id]! : [],
    );
    if (numbers.length === 0) return [];
    return `CREATE TRIGGER nest_testbed BEFORE INSERT OR UPDATE OR DELETE OR TRUNCATE ON ${name}
      EXECUTE FUNCTION nest_testbed.note('{${numbers.join()}}'); ALTER TABLE ONLY ${name} ENABLE ALWAYS TRIGGER nest_testbed`;
  });
}

const keepSql = (table: Table, id: number): string[] => [
  ...switching(table, 0),
  `INSERT INTO nest_testbed.baseline SELECT ${id}, row_number() OVER (), ROW(t.*)::text FROM ONLY ${table.name} t`,
  ...switching(table, 1),
];

function importSql(rows: BaselineRow[], steps: Step[]): string[] {
  const values = rows.map(({ id, place, content }) => `(${id}, ${place}, ${literal(content)})`);
  return [
    ...(rows.length > 0 ? [`INSERT INTO nest_testbed.baseline VALUES ${values.join()}`] : []),
    `INSERT INTO nest_testbed.dirty VALUES ('{${[...steps.keys()].join()}}')`,
  ];
}

const succeeds = (control: Control, sql: string): Promise<boolean> =>
  control.run(sql).then(
    () => true,
    () => false,
  );

/**
 * Takes the database's rows as its baseline, and starts to note writes. With `rows`, from a database of the same
 * schema, those are the baseline, and the next restore puts them in.
 */
export async function installTracker(
  control: Control,
  options: ResetOptions,
  rows?: BaselineRow[],
): Promise<Tracker> {
  await control.run(`SET nest_testbed.restoring = on; SET lock_timeout = '3s'; SET statement_timeout = 0;
    SET client_min_messages = error; SET extra_float_digits = 3; SET plan_cache_mode = force_generic_plan`);
  // Only a superuser may silence foreign keys. Anyone else drops and adds them again, which is slower.
  const all = await readTables(control, {
    asReplica: await succeeds(control, 'SET session_replication_role = replica'),
  });
  const selected = selectTables(all, options);
  const tables = selected.filter(({ partitioned }) => !partitioned);
  const steps = stepsFor(tables, all);
  const fill = rows ? importSql(rows, steps) : tables.flatMap(keepSql);
  const results = await control.run<{ id: number }>(
    [INSTALL, ...watchSql(all, tables, steps), ...fill, 'SELECT DISTINCT id FROM nest_testbed.baseline'].join(
      ';\n',
    ),
  );
  const filled = results.at(-1)!.map(({ id }) => id);
  await control.run(
    `${restoreFunctionSql(steps, filled)}; CREATE VIEW nest_testbed.all_steps AS SELECT '{${[...steps.keys()].join()}}'::text`,
  );
  // An event trigger takes a superuser too.
  return { tables: selected, outlineSql: (await succeeds(control, WATCH_DDL)) ? DDL_COUNT_SQL : OUTLINE_SQL };
}

/** Tries the restore of every table, and takes it back. */
export async function canRestoreAll(control: Control): Promise<boolean> {
  const works = await succeeds(
    control,
    `BEGIN; INSERT INTO nest_testbed.dirty TABLE nest_testbed.all_steps; SELECT ${RESTORE}; SET CONSTRAINTS ALL IMMEDIATE`,
  );
  await control.run('ROLLBACK');
  return works;
}

export async function exportBaseline(control: Control): Promise<BaselineRow[]> {
  return (await control.run<BaselineRow>('SELECT id, place, content FROM nest_testbed.baseline'))[0]!;
}
