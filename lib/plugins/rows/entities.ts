import type { DataSource, EntityMetadata, ObjectLiteral } from 'typeorm';
import { messageOf, TestbedError } from '../../core/errors.js';
import { noSuchKey } from '../../records/nearest.js';
import { show } from '../../records/partial-match.js';
import type { Row, SqlDatabase } from '../../tables/sql-database.js';

type Relation = EntityMetadata['relations'][number];
type Property = EntityMetadata['columns'][number];

/** The value at a path such as `address.city`. */
export const valueAt = (values: unknown, path: string): unknown =>
  path.split('.').reduce((value, key) => (value as Row | null | undefined)?.[key], values);

/** Translates between the properties of a TypeORM entity and the columns of its table. */
export class EntityMapping {
  constructor(
    readonly database: SqlDatabase,
    private readonly dataSource: DataSource,
    readonly metadata: EntityMetadata,
  ) {}

  static find(databases: SqlDatabase[], target: unknown): EntityMapping | undefined {
    for (const database of databases) {
      const dataSource = (database.dataSources as DataSource[]).find((each) =>
        each.hasMetadata(target as string),
      );
      if (dataSource)
        return new EntityMapping(database, dataSource, dataSource.getMetadata(target as string));
    }
    return undefined;
  }

  /** The mapping of another entity of the same data source. */
  of(metadata: EntityMetadata): EntityMapping {
    return new EntityMapping(this.database, this.dataSource, metadata);
  }

  /** The relations whose key is in this entity's table. */
  get parents(): Relation[] {
    return this.metadata.relations.filter(({ isWithJoinColumn }) => isWithJoinColumn);
  }

  /** What tells this entity's rows from those of the others in its table. */
  get discriminator(): Row {
    const { discriminatorColumn, discriminatorValue } = this.metadata;
    return discriminatorColumn ? { [discriminatorColumn.databaseName]: discriminatorValue } : {};
  }

  #checkKeys(values: Row, start = ''): void {
    const { name, columns, relations, allEmbeddeds } = this.metadata;
    for (const [key, value] of Object.entries(values)) {
      const path = start + key;
      const isIt = ({ propertyPath }: { propertyPath: string }): boolean => propertyPath === path;
      const relation = relations.find(isIt);
      if (relation && !relation.isWithJoinColumn && value !== undefined)
        throw new TestbedError(
          `cannot take "${path}" of ${name}: the key of that relation is in another table.\n` +
            `Make the rows of "${(relation.junctionEntityMetadata ?? relation.inverseEntityMetadata).tableName}" with a call of their own.`,
        );
      if (allEmbeddeds.some(isIt)) this.#checkKeys((value ?? {}) as Row, `${path}.`);
      else if (!relation && !columns.some(isIt)) {
        const paths = [...columns.filter(({ isVirtual }) => !isVirtual), ...relations].map(
          (each) => each.propertyPath,
        );
        throw noSuchKey(`the entity ${name}`, path, new Map(paths.map((each) => [each, 'property'])));
      }
    }
  }

  /** A column may be a property, the key of a relation, or both. A relation may be given by its key alone. */
  #valueOf(column: Property, values: Row): unknown {
    const own = column.isVirtual ? undefined : valueAt(values, column.propertyPath);
    if (own !== undefined && !this.parents.some(({ propertyPath }) => propertyPath === column.propertyPath))
      return own;
    for (const { propertyPath, joinColumns } of this.parents) {
      const joined = joinColumns.find(({ databaseName }) => databaseName === column.databaseName);
      const related = joined && valueAt(values, propertyPath);
      if (related === undefined) continue;
      return typeof related === 'object' && related !== null
        ? joined!.referencedColumn!.getEntityValue(related)
        : related;
    }
    return undefined;
  }

  /** `asItIs` spares a value the transformers, as a RegExp in a search has to be. */
  columnsOf(values: Row, asItIs: (value: unknown) => boolean = () => false): Row {
    this.#checkKeys(values);
    const row: Row = {};
    for (const column of this.metadata.columns) {
      const value = this.#valueOf(column, values);
      if (value !== undefined)
        row[column.databaseName] = asItIs(value)
          ? value
          : this.dataSource.driver.preparePersistentValue(value, column);
    }
    return row;
  }

  entityOf(row: Row): ObjectLiteral {
    const { discriminatorColumn, childEntityMetadatas } = this.metadata;
    const kind = discriminatorColumn && row[discriminatorColumn.databaseName];
    const metadata =
      childEntityMetadatas.find(({ discriminatorValue }) => discriminatorValue === kind) ?? this.metadata;
    const entity = metadata.create() as ObjectLiteral;
    for (const column of metadata.columns) {
      const stored = row[column.databaseName];
      if (
        stored === undefined ||
        column.isVirtual ||
        (column.relationMetadata && column.propertyPath === column.relationMetadata.propertyPath)
      )
        continue;
      column.setEntityValue(entity, this.#read(column, stored));
    }
    return entity;
  }

  #read(column: Property, stored: unknown): unknown {
    const { driver, options } = this.dataSource;
    // TypeORM has mysql2 give these as text, and the connection that this row came through does not.
    const isText =
      this.database.engine === 'mysql' &&
      column.type === 'bigint' &&
      stored !== null &&
      (options as { bigNumberStrings?: boolean }).bigNumberStrings !== false;
    try {
      return driver.prepareHydratedValue(isText ? String(stored) : stored, column);
    } catch (error) {
      throw new TestbedError(
        `cannot read ${show(stored)} as "${column.propertyPath}" of ${this.metadata.name}: ${messageOf(error)}\n` +
          `Give "${column.propertyPath}" in the call, or "${column.databaseName}" in rows({ defaults }).`,
        { cause: error },
      );
    }
  }
}
