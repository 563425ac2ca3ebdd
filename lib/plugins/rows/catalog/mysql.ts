import type { FoundTable } from '../../../tables/find-table.js';
import { quoteName, type Row } from '../../../tables/sql-database.js';
import { checksIn, columnsIn, literalsIn } from './sql-text.js';
import type { CatalogReader, Check, Column, ColumnType, Constraint, ForeignKey, Kind } from './table.js';

const OF_TABLE = 'WHERE table_schema = ? AND table_name = ?';
const COLUMNS_SQL = `SELECT column_name AS name, data_type AS type, column_type AS spelling, is_nullable AS nullable,
  column_default AS initial, extra AS extra, character_maximum_length AS length, numeric_precision AS digits,
  numeric_scale AS scale, character_set_name AS charset, collation_name AS collation, VERSION() AS server
  FROM information_schema.columns ${OF_TABLE} ORDER BY ordinal_position`;
const KEYS_SQL = `SELECT constraint_name AS name, column_name AS own, referenced_table_schema AS parentSchema,
  referenced_table_name AS parent, referenced_column_name AS theirs FROM information_schema.key_column_usage
  ${OF_TABLE} AND referenced_table_name IS NOT NULL ORDER BY constraint_name, ordinal_position`;
const PARTITIONS_SQL = `SELECT partition_method AS method, partition_expression AS subject, partition_description AS bound
  FROM information_schema.partitions ${OF_TABLE} AND partition_description IS NOT NULL ORDER BY partition_ordinal_position`;
const TRIGGERS_SQL = `SELECT 1 FROM information_schema.triggers WHERE event_object_schema = ? AND event_object_table = ?
  AND event_manipulation = 'INSERT' AND action_timing = 'BEFORE'`;

const KINDS: Array<[RegExp, Kind, cast?: string]> = [
  [/^tinyint\(1\)/, 'boolean', 'SIGNED'],
  [/^(tiny|small|medium|big)?int\b/, 'integer', 'SIGNED'],
  [/^(decimal|float|double)/, 'decimal', 'DECIMAL(65, 20)'],
  [/^(datetime|timestamp)/, 'timestamp', 'DATETIME(6)'],
  [/^date/, 'date', 'DATE'],
  [/^time/, 'time', 'TIME'],
  [/^enum/, 'enum'],
  [/^set/, 'set'],
  [/^json/, 'json'],
  [/^uuid/, 'uuid'],
  [/^bit/, 'integer', 'UNSIGNED'],
  [/^\w*(binary|blob)/, 'binary'],
  [/^\w*(char|text)/, 'text'],
];
const MAXIMA: Record<string, number> = { tinyint: 127, smallint: 32_767 };

function typeFrom({ type, spelling, length, digits, scale }: Row): ColumnType {
  const name = String(type);
  const [, kind = 'other', cast] = KINDS.find(([pattern]) => pattern.test(String(spelling))) ?? [];
  if (kind === 'enum' || kind === 'set')
    return { kind, name, labels: literalsIn(String(spelling), 'mysql').texts };
  if (name === 'bit') return { kind, name, cast, max: 2 ** Number(digits) - 1 };
  if (kind === 'decimal' && scale !== null)
    return { kind, name, cast, scale: Number(scale), max: 10 ** (Number(digits) - Number(scale)) - 1 };
  return { kind, name, cast, max: MAXIMA[name], length: length === null ? undefined : Number(length) };
}

/** A text from a parameter has the connection's collation, which MySQL will not compare with that of a check. */
const textRules = ({ charset, collation }: Row): Partial<ColumnType> =>
  collation ? { cast: `CHAR CHARACTER SET ${charset}`, collation: String(collation) } : {};

/** MariaDB gives a default as SQL. MySQL gives a constant bare, and an expression with its quotes escaped. */
function defaultFrom({ initial, extra, server, type }: Row): string | undefined {
  if (initial === null) return undefined;
  const text = String(initial);
  if (/mariadb/i.test(String(server))) return text === 'NULL' ? undefined : text;
  if (/DEFAULT_GENERATED/.test(String(extra)) || type === 'bit') return text.replace(/\\(['\\])/g, '$1');
  return `_utf8mb4 X'${Buffer.from(text).toString('hex')}'`;
}

function columnFrom(row: Row, createSql: string): Column {
  const name = String(row.name);
  // That is all that MariaDB's JSON is.
  const isJson = createSql.includes(`json_valid(${quoteName({ engine: 'mysql' }, name)})`);
  return {
    name,
    type: isJson ? { kind: 'json', name: 'json' } : { ...typeFrom(row), ...textRules(row) },
    isNullable: row.nullable === 'YES',
    defaultSql: defaultFrom(row),
    isSerial: /auto_increment/.test(String(row.extra)),
    isComputed: /(VIRTUAL|STORED) GENERATED/.test(String(row.extra)),
  };
}

function groupedBy(field: string, rows: Row[]): Array<[string, Row[]]> {
  const names = new Set(rows.map((row) => String(row[field])));
  return [...names].map((name) => [name, rows.filter((row) => row[field] === name)]);
}

function boundsFrom(partitions: Row[], columns: Column[]): Check[] {
  if (partitions.length === 0 || partitions.some(({ bound }) => /MAXVALUE|DEFAULT/.test(String(bound))))
    return [];
  const sql = partitions
    .map(
      ({ method, subject, bound }) => `(${subject}) ${/LIST/.test(String(method)) ? 'IN' : '<'} (${bound})`,
    )
    .join(' OR ');
  return [{ name: 'partitions', sql, columns: columnsIn(sql, 'mysql', columns) }];
}

async function createSqlOf({ database, schema, name }: FoundTable): Promise<string> {
  const [row] = await database.query(`SHOW CREATE TABLE ${quoteName(database, schema, name)}`);
  return String(Object.values(row!)[1]).replace(/ AUTO_INCREMENT=\d+/, '');
}

export const mysqlCatalog: CatalogReader = {
  version: createSqlOf,

  async read({ database, schema, name }, createSql) {
    const ask = (sql: string): Promise<Row[]> => database.query(sql, [schema, name]);
    const columns = (await ask(COLUMNS_SQL)).map((row) => columnFrom(row, createSql));
    const indexes = await database.query(`SHOW INDEX FROM ${quoteName(database, schema, name)}`);
    const uniques = groupedBy(
      'Key_name',
      indexes.filter((part) => !Number(part.Non_unique)),
    ).map(([key, parts]): Constraint => ({
      name: key,
      columns: parts.flatMap((part) =>
        part.Column_name ? String(part.Column_name) : columnsIn(String(part.Expression), 'mysql', columns),
      ),
    }));
    const keyParts = createSql.includes('FOREIGN KEY') ? await ask(KEYS_SQL) : [];
    const partitions = createSql.includes('PARTITION BY') ? await ask(PARTITIONS_SQL) : [];
    return {
      columns,
      primaryKey: uniques.find((key) => key.name === 'PRIMARY')?.columns ?? [],
      uniques,
      foreignKeys: groupedBy('name', keyParts).map(([key, parts]): ForeignKey => ({
        name: key,
        columns: parts.map(({ own }) => String(own)),
        parent: { schema: String(parts[0]!.parentSchema), name: String(parts[0]!.parent) },
        parentColumns: parts.map(({ theirs }) => String(theirs)),
      })),
      checks: [
        ...checksIn(createSql, 'mysql', columns).filter(({ sql }) => !/^json_valid\(`[^`]*`\)$/.test(sql)),
        ...boundsFrom(partitions, columns),
      ],
      hasTriggers: (await ask(TRIGGERS_SQL)).length > 0,
    };
  },
};
