import type { DataSource, EntityTarget, ObjectLiteral } from 'typeorm';
import { lowest } from '../core/nearest.js';
import { differences, show } from '../core/partial-match.js';
import { safeLine } from '../core/redact.js';
import { internally } from '../core/untraced.js';
import { wrongSubject, type MatcherResult } from './matcher-result.js';

const SEARCHED_ROWS = 500;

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

async function lookFor(
  database: DataSource,
  entity: EntityTarget<ObjectLiteral>,
  fields: object,
): Promise<MatcherResult> {
  const repository = database.getRepository(entity);
  const { metadata } = repository;
  const entries = Object.entries(fields);
  const absent = entries.find(([, value]) => value === undefined);
  if (absent) throw wrongSubject('toHaveRow', `a value or null for "${absent[0]}"`, undefined);
  // SQL cannot compare these as a partial object does: a RegExp, an asymmetric matcher, a JSON column.
  const isLoose = ([key, value]: [string, unknown]): boolean =>
    typeof value === 'object' &&
    value !== null &&
    !('@instanceof' in value) &&
    ('asymmetricMatch' in value ||
      'exec' in value ||
      /json|simple-array/.test(String(metadata.findColumnWithPropertyName(key)?.type)));
  const loose = Object.fromEntries(entries.filter(isLoose));
  const where = await whereOf(Object.fromEntries(entries.filter((entry) => !isLoose(entry))));
  const withDeleted = !!metadata.deleteDateColumn && metadata.deleteDateColumn.propertyName in fields;
  const candidates = await repository.find({
    where,
    withDeleted,
    ...(entries.some(isLoose) ? {} : { take: 1 }),
  });
  const match = candidates.find((row) => differences(row, loose).length === 0);
  const wanted = `${metadata.name} row matching ${safeLine(show(fields), 400)}`;
  if (match)
    return {
      pass: true,
      message: () => `expected no ${wanted}, and found:\n  ${safeLine(show(match), 400)}`,
    };

  const related = metadata.relations.filter(({ propertyName }) => propertyName in fields);
  const relations = Object.fromEntries(related.map(({ propertyName }) => [propertyName, true]));
  const rows = await repository.find({ take: SEARCHED_ROWS, relations, withDeleted });
  const lines = lowest(rows, (row) => differences(row, fields).length, 3).flatMap((row) => [
    `  ${safeLine(show(row), 400)}`,
    ...differences(row, fields).map((miss) => `    ${safeLine(miss)}`),
  ]);
  const evidence = rows.length > 0 ? `The nearest rows:\n${lines.join('\n')}` : 'The table is empty.';
  return { pass: false, message: () => `expected a ${wanted}, and found none. ${evidence}` };
}

export function toHaveRow(received: unknown, entity: unknown, fields: object = {}): Promise<MatcherResult> {
  const database = received as DataSource | undefined;
  if (typeof database?.getRepository !== 'function') throw wrongSubject('toHaveRow', 't.database', received);
  return internally(() => lookFor(database, entity as EntityTarget<ObjectLiteral>, fields));
}
