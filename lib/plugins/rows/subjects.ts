import { types } from 'node:util';
import type { ObjectLiteral } from 'typeorm';
import { TestbedError } from '../../core/errors.js';
import { noSuchTable, tableNamed } from '../../tables/find-table.js';
import { isMatcher, show } from '../../records/partial-match.js';
import type { Row, SqlDatabase } from '../../tables/sql-database.js';
import type { Call } from './call.js';
import { mapsTable } from './catalog/mapped-types.js';
import { byColumn, type Table } from './catalog/table.js';
import { EntityMapping, valueAt } from './entities.js';
import { rowsByKey, rowsWhere } from './sql/select.js';

/** What a table's name or an entity stands for. */
export interface Subject {
  create(values: Row[]): Promise<object[]>;
  find(where: Row): Promise<object[]>;
}

const isPattern = (value: unknown): boolean => types.isRegExp(value) || isMatcher(value);

class EntitySubject implements Subject {
  constructor(
    private readonly call: Call,
    private readonly mapping: EntityMapping,
  ) {}

  #table(): Promise<Table> {
    const { database, metadata } = this.mapping;
    const own = this.call.tables.filter((table) => table.database === database);
    const found = own.find((table) => mapsTable(metadata, table));
    if (!found) throw noSuchTable(own, metadata.tablePath);
    return this.call.describe(found);
  }

  async create(values: Row[]): Promise<ObjectLiteral[]> {
    return this.#entitiesOf(await this.#createRows(values));
  }

  async #createRows(values: Row[]): Promise<Row[]> {
    const { mapping } = this;
    const rows = values.map((each) => ({ ...mapping.discriminator, ...mapping.columnsOf(each) }));
    // A relation that is given without its key describes a parent to make, once for each object.
    for (const { propertyPath, joinColumns, inverseEntityMetadata } of mapping.parents) {
      const described = values.map((each, place) =>
        joinColumns.some(({ databaseName }) => !(databaseName in rows[place]!))
          ? valueAt(each, propertyPath)
          : undefined,
      );
      const distinct = [...new Set(described.filter(Boolean))] as Row[];
      if (distinct.length === 0) continue;
      const made = await new EntitySubject(this.call, mapping.of(inverseEntityMetadata)).#createRows(
        distinct,
      );
      const parents = new Map<unknown, Row>(distinct.map((each, place) => [each, made[place]!]));
      for (const [place, each] of described.entries())
        for (const { databaseName, referencedColumn } of each ? joinColumns : [])
          rows[place]![databaseName] = parents.get(each)![referencedColumn!.databaseName];
    }
    return this.call.create(await this.#table(), rows);
  }

  async find(where: Row): Promise<ObjectLiteral[]> {
    return this.#entitiesOf(await this.#findRows(where));
  }

  async #findRows(where: Row): Promise<Row[]> {
    const { mapping } = this;
    const table = await this.#table();
    const ofKind = mapping.metadata.parentEntityMetadata ? mapping.discriminator : {};
    const columns = { ...ofKind, ...mapping.columnsOf(where, isPattern) };
    let rows = await rowsWhere(table, byColumn(table, columns));
    for (const { propertyPath, joinColumns, inverseEntityMetadata } of mapping.parents) {
      const described = valueAt(where, propertyPath) as Row | undefined;
      if (!described || joinColumns.every(({ databaseName }) => databaseName in columns)) continue;
      const parents = await new EntitySubject(this.call, mapping.of(inverseEntityMetadata)).#findRows(
        described,
      );
      const keys = new Set(
        parents.map((row) =>
          JSON.stringify(joinColumns.map((each) => row[each.referencedColumn!.databaseName])),
        ),
      );
      rows = rows.filter((row) =>
        keys.has(JSON.stringify(joinColumns.map((each) => row[each.databaseName]))),
      );
    }
    return rows;
  }

  /** Each with its parents, one step up. */
  async #entitiesOf(rows: Row[]): Promise<ObjectLiteral[]> {
    const { mapping } = this;
    const entities = rows.map((row) => mapping.entityOf(row));
    for (const relation of mapping.parents) {
      const { joinColumns, inverseEntityMetadata } = relation;
      const theirs = mapping.of(inverseEntityMetadata);
      const names = joinColumns.map(({ referencedColumn }) => referencedColumn!.databaseName);
      const linked = rows.filter((row) =>
        joinColumns.every(({ databaseName }) => (row[databaseName] ?? null) !== null),
      );
      const keys = linked.map((row) =>
        Object.fromEntries(joinColumns.map(({ databaseName }, n) => [names[n], row[databaseName]])),
      );
      const found =
        keys.length > 0
          ? await rowsByKey(await new EntitySubject(this.call, theirs).#table(), names, keys)
          : [];
      const parents = new Map([...new Set(found)].map((row) => [row, row && theirs.entityOf(row)]));
      const byChild = new Map(linked.map((row, place) => [row, parents.get(found[place])]));
      for (const [place, row] of rows.entries())
        relation.setEntityValue(entities[place]!, byChild.get(row) ?? null);
    }
    return entities;
  }
}

export async function subjectOf(call: Call, databases: SqlDatabase[], target: unknown): Promise<Subject> {
  const isName = typeof target === 'string';
  const mapping =
    !target || (isName && tableNamed(call.tables, target))
      ? undefined
      : EntityMapping.find(databases, target);
  if (mapping) return new EntitySubject(call, mapping);
  if (!isName)
    throw new TestbedError(
      `${show(target)} is not an entity of the app's data sources.\nGive one that is, or the name of a table.`,
    );
  const table = await call.describe(call.named(target));
  return {
    create: (values) => call.create(table, values),
    find: (where) => rowsWhere(table, byColumn(table, where)),
  };
}
