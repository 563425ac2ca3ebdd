import type { DataSource, EntityMetadata } from 'typeorm';
import { noSuchTable, tableNamed, tablesOf, type FoundTable } from '../../tables/find-table.js';
import { differences } from '../../records/partial-match.js';
import type { Row, SqlDatabase } from '../../tables/sql-database.js';
import { databasesBySubject, isStandIn } from '../../database/test-databases/stand-in.js';
import { entityRows, propertiesOf } from './entity-rows.js';
import { split, type RowSource } from './row-source.js';
import { columnsOf, tableRows } from './table-rows.js';

/** A table that an entity maps: all its rows, by its columns and by that entity's properties. */
function mappedRows(
  table: FoundTable,
  columns: string[],
  dataSource: DataSource,
  metadata: EntityMetadata,
): RowSource {
  const properties = propertiesOf(metadata);
  const [plain, entity] = [
    tableRows(table, columns, properties),
    entityRows(dataSource, metadata, { withDeleted: true }),
  ];
  const isProperty = (key: string): boolean =>
    properties.has(key) || (!columns.includes(key) && key in (metadata.create() as object));

  /** The entity of a row, if it has these properties. */
  async function entityOf(row: Row, wanted: Row): Promise<object | undefined> {
    const { driver } = dataSource;
    const key = metadata.primaryColumns.map((column) =>
      column.createValueMap(driver.prepareHydratedValue(row[column.databaseName], column)),
    );
    const found = await entity.matching(Object.assign({}, ...key, wanted) as Row);
    const isSame = (each: object): boolean => key.every((part) => differences(each, part).length === 0);
    return Object.keys(wanted).some((name) => key.some((part) => name in part))
      ? found.find(isSame)
      : found[0];
  }

  return {
    name: table.name,
    async matching(fields, limit) {
      const [byProperty, byColumn] = split(fields, isProperty);
      if (Object.keys(byProperty).length === 0) return plain.matching(fields, limit);
      if (Object.keys(byColumn).length === 0) return entity.matching(fields, limit);
      for (const row of await plain.matching(byColumn))
        if (await entityOf(row as Row, byProperty)) return [row];
      return [];
    },
    async sample(fields, limit) {
      const [byProperty, byColumn] = split(fields, isProperty);
      if (Object.keys(byColumn).length === 0) return entity.sample(byProperty, limit);
      const rows = (await plain.sample(byColumn, limit)) as Row[];
      const renamed = (row: Row): Row =>
        Object.fromEntries(
          metadata.columns
            .filter(({ propertyPath }) => propertyPath in byProperty)
            .map((column) => [column.propertyPath, row[column.databaseName]]),
        );
      return rows.map((row) => ({ ...row, ...renamed(row) }));
    },
  };
}

/** The rows that a table's name, an entity or an entity's name stands for. `subject` is what `t.database` gives. */
export async function rowsFor(subject: object, target: unknown): Promise<RowSource> {
  const dataSource = isStandIn(subject) ? undefined : (subject as DataSource);
  const all = (typeof target === 'string' && (await databasesBySubject.get(subject)?.())) || [];
  const isOwn = ({ dataSources }: SqlDatabase): number => Number(dataSources.includes(subject));
  const tables = await tablesOf(all.toSorted((a, b) => isOwn(b) - isOwn(a)));
  const table = tableNamed(tables, target as string);
  if (!table) {
    if (dataSource && (all.length === 0 || dataSource.hasMetadata(target as string)))
      return entityRows(dataSource, dataSource.getMetadata(target as string));
    throw noSuchTable(tables, String(target));
  }
  const columns = await columnsOf(table);
  const metadata = (isOwn(table.database) ? dataSource?.entityMetadatas : [])?.find(
    ({ tableName, schema = table.schema, parentEntityMetadata, isJunction }) =>
      tableName === table.name &&
      (schema === table.schema || table.database.engine !== 'postgres') &&
      !parentEntityMetadata &&
      !isJunction,
  );
  return metadata ? mappedRows(table, columns, dataSource!, metadata) : tableRows(table, columns);
}
