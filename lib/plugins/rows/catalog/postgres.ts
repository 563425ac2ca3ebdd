import { quoteName } from '../../../tables/sql-database.js';
import { postgresType, type TypeStep } from './postgres-types.js';
import { columnsIn, withValueAs } from './sql-text.js';
import type { CatalogReader, Check, Column, Constraint, ForeignKey } from './table.js';

/** Partitions may have keys and checks that the table itself lacks. */
const TABLES = `own AS (SELECT c.oid FROM pg_class c JOIN pg_namespace n ON n.oid = relnamespace WHERE nspname = $1 AND relname = $2),
  tree AS (SELECT oid, false AS is_leaf FROM own UNION ALL SELECT relid::oid, isleaf FROM own, pg_partition_tree(own.oid) WHERE level > 0)`;

// A change gives a row of the catalog a new xmin and ctid. A parent's names are in the text of a foreign key.
const VERSION_SQL = `WITH ${TABLES} SELECT md5(string_agg(part, ' ' ORDER BY part)) AS version FROM (
  SELECT xmin::text || ctid AS part FROM pg_attribute WHERE attrelid = (SELECT oid FROM own)
  UNION ALL SELECT xmin::text || ctid FROM pg_attrdef WHERE adrelid = (SELECT oid FROM own)
  UNION ALL SELECT xmin::text || CASE contype WHEN 'f' THEN pg_get_constraintdef(oid) ELSE '' END FROM pg_constraint
    WHERE conrelid = ANY (ARRAY(SELECT oid FROM tree) || 0::oid)
  UNION ALL SELECT indexrelid::regclass::text || xmin FROM pg_index WHERE indrelid = (SELECT oid FROM own)
  UNION ALL SELECT xmin::text FROM pg_trigger WHERE tgrelid = (SELECT oid FROM own)
  UNION ALL SELECT xmin::text FROM pg_type WHERE oid >= 16384 AND oid = ANY (ARRAY(SELECT atttypid FROM pg_attribute WHERE attrelid = (SELECT oid FROM own)))
  UNION ALL SELECT xmin::text FROM pg_rewrite WHERE ev_class = (SELECT oid FROM own)
  UNION ALL SELECT sum(xmin::text::bigint)::text FROM pg_enum
  UNION ALL SELECT oid::text FROM tree) parts`;

const namesOf = (table: string, numbers: string): string =>
  `ARRAY(SELECT attname FROM unnest(${numbers}) WITH ORDINALITY k (number, place)
    JOIN pg_attribute ON attrelid = ${table} AND attnum = number ORDER BY place)`;

const STEPS = `WITH RECURSIVE chain (id, depth) AS (SELECT atttypid, 0 UNION ALL
    SELECT coalesce(nullif(typbasetype, 0), (SELECT rngsubtype FROM pg_range WHERE rngtypid = id), typelem), depth + 1
    FROM chain JOIN pg_type ON oid = id WHERE typtype IN ('d', 'r') OR typcategory = 'A')
  SELECT json_agg(json_build_object('name', typname, 'cast', format_type(id, -1), 'form', typtype, 'category', typcategory,
    'modifier', typtypmod, 'notNull', typnotnull, 'defaultSql', pg_get_expr(typdefaultbin, 0),
    'labels', (SELECT json_agg(enumlabel ORDER BY enumsortorder) FROM pg_enum WHERE enumtypid = id),
    'fields', (SELECT count(*) FROM pg_attribute f WHERE f.attrelid = typrelid AND NOT f.attisdropped),
    'checks', (SELECT json_agg(json_build_object('name', conname, 'sql', pg_get_expr(conbin, 0)) ORDER BY conname)
      FROM pg_constraint WHERE contypid = id AND contype = 'c')) ORDER BY depth)
  FROM chain JOIN pg_type ON oid = id`;

// As text, since the app may have changed how its driver reads JSON.
const READ_SQL = `WITH ${TABLES} SELECT json_build_object(
  'columns', ARRAY(SELECT json_build_object('name', attname, 'notNull', attnotnull, 'modifier', atttypmod,
      'isComputed', attgenerated <> '', 'defaultSql', pg_get_expr(adbin, adrelid), 'steps', (${STEPS}),
      'identity', CASE WHEN attidentity <> '' THEN coalesce(pg_get_serial_sequence(attrelid::regclass::text, attname), '') END)
    FROM pg_attribute LEFT JOIN pg_attrdef ON adrelid = attrelid AND adnum = attnum
    WHERE attrelid = own.oid AND attnum > 0 AND NOT attisdropped ORDER BY attnum),
  'indexes', ARRAY(SELECT json_build_object('name', relname, 'isPrimary', indisprimary AND indrelid = own.oid,
      'columns', ${namesOf('indrelid', '(indkey::int2[])[0:indnkeyatts - 1]')}, 'sql', pg_get_expr(indexprs, indrelid))
    FROM pg_index JOIN pg_class c ON c.oid = indexrelid
    WHERE indrelid IN (SELECT oid FROM tree) AND (indisunique OR indisexclusion) ORDER BY indrelid <> own.oid, relname),
  'foreignKeys', ARRAY(SELECT json_build_object('name', conname, 'columns', ${namesOf('conrelid', 'conkey')},
      'parent', json_build_object('schema', nspname, 'name', relname), 'parentColumns', ${namesOf('confrelid', 'confkey')})
    FROM pg_constraint k JOIN pg_class c ON c.oid = confrelid JOIN pg_namespace n ON n.oid = relnamespace
    WHERE contype = 'f' AND conrelid IN (SELECT oid FROM tree)
      AND NOT EXISTS (SELECT FROM pg_constraint p WHERE p.oid = k.conparentid AND p.confrelid <> k.confrelid)
    ORDER BY conrelid <> own.oid, conkey, conname),
  'checks', ARRAY(SELECT json_build_object('name', conname, 'sql', pg_get_expr(conbin, conrelid))
    FROM pg_constraint WHERE contype = 'c' AND conrelid = own.oid ORDER BY conname),
  'bounds', ARRAY(SELECT coalesce(pg_get_partition_constraintdef(c.oid), 'true') FROM tree JOIN pg_class c USING (oid)
    WHERE relispartition AND relkind <> 'p' ORDER BY relname),
  'hasRules', EXISTS (SELECT FROM pg_rewrite WHERE ev_class = own.oid AND ev_type = '3' AND is_instead),
  'hasHeirs', EXISTS (SELECT FROM pg_inherits JOIN pg_class c ON c.oid = inhrelid WHERE inhparent = own.oid AND NOT relispartition),
  'hasTriggers', EXISTS (SELECT FROM pg_trigger JOIN pg_proc p ON p.oid = tgfoid JOIN pg_namespace n ON n.oid = pronamespace
    WHERE tgrelid = own.oid AND NOT tgisinternal AND tgtype & 4 > 0 AND nspname <> 'nest_testbed'))::text AS facts FROM own`;

interface ColumnFacts {
  name: string;
  notNull: boolean;
  modifier: number;
  isComputed: boolean;
  defaultSql: string | null;
  identity: string | null;
  steps: TypeStep[];
}

interface Facts {
  columns: ColumnFacts[];
  indexes: Array<Constraint & { isPrimary: boolean; sql: string | null }>;
  foreignKeys: ForeignKey[];
  checks: Array<Omit<Check, 'columns'>>;
  bounds: string[];
  hasRules: boolean;
  hasHeirs: boolean;
  hasTriggers: boolean;
}

function domainsOf({ steps }: ColumnFacts): TypeStep[] {
  const base = steps.findIndex(({ form }) => form !== 'd');
  return steps.slice(0, base);
}

function columnFrom(facts: ColumnFacts): Column {
  const domains = domainsOf(facts);
  const defaultSql = facts.defaultSql ?? domains[0]?.defaultSql ?? undefined;
  const named = /^nextval\('((?:[^']|'')+)'::regclass\)$/.exec(defaultSql ?? '')?.[1]?.replaceAll("''", "'");
  return {
    name: facts.name,
    type: postgresType(facts.steps, facts.modifier),
    isNullable: !facts.notNull && !domains.some(({ notNull }) => notNull),
    defaultSql: defaultSql?.startsWith('NULL::') ? undefined : defaultSql,
    isSerial: facts.identity !== null || !!named,
    sequence: facts.identity || named,
    isComputed: facts.isComputed,
  };
}

export const postgresCatalog: CatalogReader = {
  version: async ({ database, schema, name }) =>
    String((await database.query(VERSION_SQL, [schema, name]))[0]!.version),

  async read({ database, schema, name }) {
    const facts = JSON.parse(String((await database.query(READ_SQL, [schema, name]))[0]!.facts)) as Facts;
    const columns = facts.columns.map(columnFrom);
    const named = (sql: string): string[] => columnsIn(sql, 'postgres', columns);
    const ofDomains = facts.columns.flatMap((column) =>
      domainsOf(column)
        .flatMap(({ checks }) => checks ?? [])
        .map((check) => ({ ...check, sql: withValueAs(check.sql, quoteName(database, column.name)) })),
    );
    const bounds = facts.bounds.length > 0 ? [{ name: 'partitions', sql: facts.bounds.join(' OR ') }] : [];
    const shapes = facts.foreignKeys.map((key) => JSON.stringify([key.columns, key.parent]));
    return {
      columns,
      primaryKey: facts.indexes.find(({ isPrimary }) => isPrimary)?.columns ?? [],
      uniques: facts.indexes.map((index) => ({
        name: index.name,
        columns: [...index.columns, ...named(index.sql ?? '')],
      })),
      foreignKeys: facts.foreignKeys.filter((_, place) => shapes.indexOf(shapes[place]!) === place),
      checks: [...ofDomains, ...facts.checks, ...bounds].map((check) => ({
        ...check,
        columns: named(check.sql),
      })),
      hasTriggers: facts.hasTriggers,
      isRerouted: facts.hasRules || (facts.hasHeirs && facts.hasTriggers),
    };
  },
};
