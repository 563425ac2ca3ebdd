import type { FoundTable } from '../../../tables/find-table.js';
import type { SqlDatabase } from '../../../tables/sql-database.js';
import { withMappedTypes } from './mapped-types.js';
import { mysqlCatalog } from './mysql.js';
import { postgresCatalog } from './postgres.js';
import { sqliteCatalog } from './sqlite.js';
import { idOf, type CatalogReader, type Definition, type ForeignKey, type Table } from './table.js';

const READERS: Record<SqlDatabase['engine'], CatalogReader> = {
  postgres: postgresCatalog,
  mysql: mysqlCatalog,
  sqlite: sqliteCatalog,
};

const remembered = new WeakMap<SqlDatabase, Map<string, { version: string; definition: Definition }>>();

async function definitionOf(table: FoundTable): Promise<Definition> {
  const { database } = table;
  const reader = READERS[database.engine];
  if (!remembered.has(database)) remembered.set(database, new Map());
  const known = remembered.get(database)!;
  const version = await reader.version(table);
  if (known.get(idOf(table))?.version !== version)
    known.set(idOf(table), { version, definition: await reader.read(table, version) });
  return known.get(idOf(table))!.definition;
}

/** The tables of one database as they are during one call. A test may change them between two. */
export class Catalog {
  readonly #tables = new Map<string, Table>();

  constructor(readonly database: SqlDatabase) {}

  async table({ schema, name }: ForeignKey['parent']): Promise<Table> {
    const found = { database: this.database, schema, name };
    if (!this.#tables.has(idOf(found)))
      this.#tables.set(idOf(found), withMappedTypes({ ...found, ...(await definitionOf(found)) }));
    return this.#tables.get(idOf(found))!;
  }
}
