import { types } from 'node:util';
import type { DataSource, EntityMetadata, FindManyOptions, ObjectLiteral } from 'typeorm';
import { noSuchKey } from '../../records/nearest.js';
import { differences, isMatcher } from '../../records/partial-match.js';
import type { Row } from '../../tables/sql-database.js';
import { split, type RowSource } from './row-source.js';

const isPlain = (value: unknown): value is Row =>
  typeof value === 'object' && value !== null && Object.getPrototypeOf(value)?.constructor?.name === 'Object';

/** A `where` would ignore or refuse null, and would read an object as a condition. */
async function whereOf(fields: Row): Promise<ObjectLiteral> {
  const { IsNull } = await import('typeorm');
  const convert = (value: unknown): unknown => {
    if (value === null) return IsNull();
    return isPlain(value)
      ? Object.fromEntries(Object.entries(value).map(([key, item]) => [key, convert(item)]))
      : value;
  };
  return convert({ ...fields }) as ObjectLiteral;
}

const hasMatcher = (value: unknown): boolean =>
  types.isRegExp(value) || isMatcher(value) || (isPlain(value) && Object.values(value).some(hasMatcher));

/** The keys that an entity's rows have. */
export function propertiesOf({ columns, relations, relationIds }: EntityMetadata): Map<string, string> {
  const paths = [...columns, ...relations].map(({ propertyPath }) => propertyPath.split('.')[0]!);
  return new Map(
    [...paths, ...relationIds.map(({ propertyName }) => propertyName)].map((name) => [name, 'property']),
  );
}

/** Under `withDeleted`, the rows that have been soft-deleted count too. */
export function entityRows(
  dataSource: DataSource,
  metadata: EntityMetadata,
  { withDeleted = false } = {},
): RowSource {
  const repository = dataSource.getRepository(metadata.target);
  const properties = propertiesOf(metadata);

  // SQL cannot compare these as a partial object does.
  function isLoose(key: string, value: unknown): boolean {
    const column = metadata.findColumnWithPropertyName(key);
    if (typeof value !== 'object' || value === null)
      return !column && !metadata.findRelationWithPropertyPath(key);
    return (
      !('@instanceof' in value) &&
      (hasMatcher(value) || !properties.has(key) || /json|simple-array/.test(String(column?.type)))
    );
  }

  /** `shown` are the fields that each row has to carry. */
  async function find(fields: Row, shown: Row, options: FindManyOptions): Promise<object[]> {
    const related = metadata.relations.filter(({ propertyName }) => propertyName in shown);
    const hidden = metadata.columns.filter(
      ({ isSelect, propertyPath }) => !isSelect && propertyPath in shown,
    );
    return repository
      .createQueryBuilder('found')
      .setFindOptions({
        ...options,
        relations: Object.fromEntries(related.map(({ propertyName }) => [propertyName, true])),
        withDeleted: withDeleted || (metadata.deleteDateColumn?.propertyName ?? '') in fields,
      })
      .addSelect(hidden.map(({ propertyPath }) => `found.${propertyPath}`))
      .getMany();
  }

  /** A getter, or a field that a listener fills, is a key as well. */
  async function checkKeys(fields: Row): Promise<void> {
    for (const key of Object.keys(fields).filter((each) => !properties.has(each))) {
      const [row = metadata.create() as object] = await repository.find({ take: 1, withDeleted: true });
      if (!(key in row)) throw noSuchKey(`the entity ${metadata.name}`, key, properties);
    }
  }

  return {
    name: metadata.name,
    async matching(fields, limit) {
      await checkKeys(fields);
      const [loose, equal] = split(fields, isLoose);
      const take = Object.keys(loose).length > 0 ? undefined : limit;
      const rows = await find(fields, loose, { where: await whereOf(equal), take });
      return rows.filter((row) => differences(row, loose).length === 0);
    },
    sample: (fields, take) => find(fields, fields, { take }),
  };
}
