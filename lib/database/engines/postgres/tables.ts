import type { Control } from '../../drivers/driver.js';
import type { ResetOptions } from '../engine.js';
import { APP_RELATIONS, APP_SCHEMA } from '../../sql/postgres-quote.js';

/** Statements that switch something off for the restore, and on again. */
type Switch = [off: string, on: string];

export interface Table {
  oid: string;
  /** Quoted, with its schema. */
  name: string;
  schema: string;
  bareName: string;
  partitioned: boolean;
  /** The tables that it is a partition or a child of, at any height. */
  ancestors: string[];
  /** Quoted. Generated columns are left out. */
  columns: string[];
  /** For its triggers, rules and forced row security. */
  switches: Switch[];
  /** For the foreign keys from it and to it. */
  foreignKeys: Switch[];
}

const enable = (state: string): string =>
  `CASE ${state} WHEN 'A' THEN 'ALWAYS' WHEN 'R' THEN 'REPLICA' ELSE '' END`;

/** `asReplica`: the connection's replication role already silences foreign keys and ordinary triggers. */
export async function readTables(control: Control, { asReplica }: { asReplica: boolean }): Promise<Table[]> {
  const firing = asReplica ? `('A', 'R')` : `('A', 'O')`;
  const [tables] = await control.run<Table>(`
    SELECT c.oid::text, format('%I.%I', n.nspname, c.relname) AS name, n.nspname AS schema, c.relname AS "bareName",
      c.relkind = 'p' AS partitioned,
      ARRAY(WITH RECURSIVE up (id) AS (
              SELECT inhparent FROM pg_inherits WHERE inhrelid = c.oid
              UNION SELECT inhparent FROM pg_inherits JOIN up ON inhrelid = id) SELECT id::text FROM up) AS ancestors,
      ARRAY(SELECT quote_ident(attname) FROM pg_attribute
            WHERE attrelid = c.oid AND attnum > 0 AND NOT attisdropped AND attgenerated = '' ORDER BY attnum) AS columns,
      ARRAY(SELECT ARRAY[format('DISABLE TRIGGER %I', tgname), format('ENABLE %s TRIGGER %I', ${enable('tgenabled')}, tgname)]
            FROM pg_trigger WHERE tgrelid = c.oid AND tgenabled IN ${firing} AND tgname <> 'nest_testbed'
              AND (NOT tgisinternal OR tgconstraint = 0)
            UNION ALL
            SELECT ARRAY[format('DISABLE RULE %I', rulename), format('ENABLE %s RULE %I', ${enable('ev_enabled')}, rulename)]
            FROM pg_rewrite WHERE ev_class = c.oid AND ev_enabled IN ${firing}
            UNION ALL
            SELECT ARRAY['NO FORCE ROW LEVEL SECURITY', 'FORCE ROW LEVEL SECURITY'] WHERE c.relforcerowsecurity) AS switches,
      ARRAY(SELECT ARRAY[format('ALTER TABLE %s DROP CONSTRAINT %I', conrelid::regclass, conname),
                         format('ALTER TABLE %s ADD CONSTRAINT %I %s %s', conrelid::regclass, conname, pg_get_constraintdef(k.oid),
                           (SELECT 'NOT VALID' FROM pg_class WHERE oid = conrelid AND relkind = 'r' AND convalidated))]
            FROM pg_constraint k WHERE ${!asReplica} AND contype = 'f' AND conparentid = 0 AND c.oid IN (conrelid, confrelid)
           ) AS "foreignKeys"
    FROM ${APP_RELATIONS} AND c.relkind IN ('r', 'p') ORDER BY 2`);
  return tables!;
}

/** The tables that the options do not leave out. Ignoring a table ignores its partitions. */
export function selectTables(tables: Table[], { ignoreTables = [], schemas }: ResetOptions): Table[] {
  const named = tables.filter(({ schema, bareName }) =>
    [bareName, `${schema}.${bareName}`].some((name) => ignoreTables.includes(name)),
  );
  const ignored = new Set(named.map(({ oid }) => oid));
  return tables.filter(
    ({ oid, ancestors, schema }) =>
      ![oid, ...ancestors].some((id) => ignored.has(id)) && (schemas?.includes(schema) ?? true),
  );
}

/** Changes with any definition in the app's schemas. */
export const FINGERPRINT_SQL = `
  WITH r AS (SELECT c.* FROM ${APP_RELATIONS})
  SELECT md5(string_agg(part, ',' ORDER BY part COLLATE "C")) AS value FROM (
    SELECT n.nspname::text FROM pg_namespace n WHERE ${APP_SCHEMA}
    UNION ALL SELECT concat_ws(' ', oid::regclass, relkind, relrowsecurity, pg_get_viewdef(oid), pg_get_indexdef(oid)) FROM r
    UNION ALL SELECT concat_ws(' ', r.relname, attname, format_type(atttypid, atttypmod), attnotnull, attidentity)
      FROM r JOIN pg_attribute ON attrelid = r.oid WHERE attnum > 0 AND NOT attisdropped
    UNION ALL SELECT concat_ws(' ', r.relname, adnum, pg_get_expr(adbin, adrelid)) FROM r JOIN pg_attrdef ON adrelid = r.oid
    UNION ALL SELECT concat_ws(' ', r.relname, conname, replace(pg_get_constraintdef(k.oid), ' NOT VALID', ''))
      FROM r JOIN pg_constraint k ON conrelid = r.oid WHERE conparentid = 0
    UNION ALL SELECT concat_ws(' ', pg_get_triggerdef(t.oid), tgenabled)
      FROM r JOIN pg_trigger t ON tgrelid = r.oid WHERE NOT tgisinternal AND tgname <> 'nest_testbed'
    UNION ALL SELECT concat_ws(' ', r.relname, polname, pg_get_expr(polqual, polrelid)) FROM r JOIN pg_policy ON polrelid = r.oid
    UNION ALL SELECT concat_ws(' ', proname, prosrc) FROM pg_proc JOIN pg_namespace n ON n.oid = pronamespace WHERE ${APP_SCHEMA}
    UNION ALL SELECT typname::text FROM pg_type JOIN pg_namespace n ON n.oid = typnamespace WHERE ${APP_SCHEMA}
    UNION ALL SELECT concat_ws(' ', enumtypid::regtype, enumlabel) FROM pg_enum
  ) parts (part)`;
