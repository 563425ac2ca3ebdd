import type { DataSource, EntityMetadata } from 'typeorm';
import type { FoundTable } from '../../../tables/find-table.js';
import type { ColumnType, Table } from './table.js';

export const mapsTable = ({ tableName, schema }: EntityMetadata, table: FoundTable): boolean =>
  tableName === table.name && (table.database.engine !== 'postgres' || !schema || schema === table.schema);

function refined(type: ColumnType, mapped: EntityMetadata['columns'][number]): ColumnType {
  const { entityMetadata } = mapped;
  if (mapped.type === 'simple-json' || mapped.type === 'json') return { ...type, kind: 'json' };
  if (mapped.type === 'uuid' || mapped.generationStrategy === 'uuid') return { ...type, kind: 'uuid' };
  if (mapped.enum) return { ...type, kind: 'enum', labels: mapped.enum.map(String) };
  if (!mapped.isDiscriminator) return type;
  const entities = [...entityMetadata.childEntityMetadatas, entityMetadata];
  return {
    ...type,
    kind: 'enum',
    labels: entities.flatMap(({ discriminatorValue }) => discriminatorValue ?? []),
  };
}

/** TypeORM keeps JSON, UUIDs and enums in text columns, and the app fails on a row with any other text there. */
export function withMappedTypes(table: Table): Table {
  const mapped = (table.database.dataSources as DataSource[])
    .flatMap(({ entityMetadatas }) => entityMetadatas)
    .filter((entity) => mapsTable(entity, table))
    .flatMap(({ columns }) => columns);
  const columns = table.columns.map((column) => {
    const property = column.type.kind === 'text' && mapped.find((each) => each.databaseName === column.name);
    return property ? { ...column, type: refined(column.type, property) } : column;
  });
  return { ...table, columns };
}
