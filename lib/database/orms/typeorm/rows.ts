import type { DataSource, EntityTarget, ObjectLiteral } from 'typeorm';
import { tablesBySubject, type RowSource } from '../../test-databases/tables.js';

/** A `where` would ignore or refuse null, and would read an object as a condition. */
async function whereOf(fields: object): Promise<ObjectLiteral> {
  const { IsNull } = await import('typeorm');
  const convert = (value: unknown): unknown => {
    if (value === null) return IsNull();
    const plain = typeof value === 'object' && Object.getPrototypeOf(value)?.constructor?.name === 'Object';
    return plain
      ? Object.fromEntries(Object.entries(value).map(([key, item]) => [key, convert(item)]))
      : value;
  };
  return convert({ ...fields }) as ObjectLiteral;
}

/** The rows of an entity. Undefined for a name that no entity has, which may be that of a plain table. */
export function entityRows(dataSource: object, entity: unknown, fields: object): RowSource | undefined {
  const database = dataSource as DataSource;
  if (typeof entity === 'string' && !database.hasMetadata(entity) && tablesBySubject.has(database))
    return undefined;
  const repository = database.getRepository(entity as EntityTarget<ObjectLiteral>);
  const { metadata } = repository;
  const withDeleted = !!metadata.deleteDateColumn && metadata.deleteDateColumn.propertyName in fields;
  const related = metadata.relations.filter(({ propertyName }) => propertyName in fields);
  const relations = Object.fromEntries(related.map(({ propertyName }) => [propertyName, true]));
  return {
    name: metadata.name,
    // SQL cannot compare these as a partial object does: a RegExp, an asymmetric matcher, a JSON column.
    isLoose: (key, value) =>
      !('@instanceof' in value) &&
      ('asymmetricMatch' in value ||
        'exec' in value ||
        /json|simple-array/.test(String(metadata.findColumnWithPropertyName(key)?.type))),
    find: async (equal, take) => repository.find({ where: await whereOf(equal), withDeleted, take }),
    sample: (take) => repository.find({ take, relations, withDeleted }),
  };
}
