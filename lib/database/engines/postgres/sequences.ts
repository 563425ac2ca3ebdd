import { randomBytes } from 'node:crypto';
import type { Connection, Control } from '../../drivers/driver.js';
import type { Leftovers, Workplace } from '../server/server-engine.js';
import { APP_RELATIONS, literal } from '../../sql/postgres-quote.js';

export interface Sequence {
  oid: string;
  /** Quoted, with its schema. */
  name: string;
  schema: string;
  /** The tables that take their ids from it. */
  tables: string[];
  value: string;
  called: boolean;
}

export async function readSequences(control: Control): Promise<Sequence[]> {
  const [found] = await control.run<Omit<Sequence, 'value' | 'called'> & { cached: boolean }>(`
    SELECT c.oid::text, format('%I.%I', n.nspname, c.relname) AS name, n.nspname AS schema,
      (SELECT seqcache > 1 FROM pg_sequence WHERE seqrelid = c.oid) AS cached,
      ARRAY(SELECT refobjid::text FROM pg_depend
            WHERE classid = 'pg_class'::regclass AND objid = c.oid AND refclassid = 'pg_class'::regclass
            UNION SELECT adrelid::text FROM pg_attrdef a JOIN pg_depend ON objid = a.oid
            WHERE classid = 'pg_attrdef'::regclass AND refclassid = 'pg_class'::regclass AND refobjid = c.oid) AS tables
    FROM ${APP_RELATIONS} AND c.relkind = 'S' ORDER BY 2`);
  if (!found?.length) return [];
  // A connection would keep the values that it has cached, whatever the sequence is set to.
  const uncache = found.filter(({ cached }) => cached).map(({ name }) => `ALTER SEQUENCE ${name} CACHE 1`);
  const reads = found.map(({ name }) => `SELECT last_value::text AS value, is_called AS called FROM ${name}`);
  const states = await control.run<Pick<Sequence, 'value' | 'called'>>([...reads, ...uncache].join('; '));
  return found.map((sequence, at) => ({ ...sequence, ...states[at]![0]! }));
}

/**
 * A query that puts back each sequence that has moved, and counts them. The move does not show for an unused one
 * that was set or restarted, so `all` takes every one.
 */
export function restoreSequencesSql(sequences: Sequence[], { all = false }: { all?: boolean } = {}): string {
  const column = (key: keyof Sequence): string => literal(`{${sequences.map((each) => each[key]).join()}}`);
  return `SELECT count(setval(id, value, called))
    FROM unnest(${column('oid')}::oid[], ${column('value')}::bigint[], ${column('called')}::bool[]) s (id, value, called)
    WHERE ${all} OR pg_sequence_last_value(id) IS DISTINCT FROM CASE WHEN called THEN value END`;
}

/** A stored function may have taken a lock, and `lastval()` remembers the last id. */
const SURVIVES_ROLLBACK = 'SELECT pg_advisory_unlock_all(); DISCARD SEQUENCES';

export function sequenceLeftovers(workplace: Workplace): Leftovers {
  let sequences: Sequence[] = [];
  let name = '';
  let preparedOn = new WeakSet<Connection>();
  return {
    async capture() {
      sequences = await readSequences(await workplace.control());
      [name, preparedOn] = [`testbed_${randomBytes(6).toString('hex')}`, new WeakSet()];
    },
    async rollBack(connection, { tainted, unsure }) {
      // Such a test may have set a sequence, or dropped the prepared statement.
      if (tainted)
        return connection
          .send(`ROLLBACK; ${restoreSequencesSql(sequences, { all: true })}`)
          .then(() => false);
      // Planning takes longer than running.
      const prepare = preparedOn.has(connection)
        ? ''
        : `PREPARE ${name} AS ${restoreSequencesSql(sequences)};`;
      await connection.send(`ROLLBACK; ${prepare} EXECUTE ${name}; ${unsure ? SURVIVES_ROLLBACK : ''}`);
      preparedOn.add(connection);
      return false;
    },
  };
}
