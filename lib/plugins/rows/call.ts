import { TestbedError } from '../../core/errors.js';
import { noSuchTable, tableNamed, tablesOf, type FoundTable } from '../../tables/find-table.js';
import type { Row, SqlDatabase } from '../../tables/sql-database.js';
import { Catalog } from './catalog/catalog.js';
import { byColumn, columnOf, idOf, type Table } from './catalog/table.js';
import type { Supplies } from './draft.js';
import { NO_FAMILY } from './parents/family.js';
import { RowMaker } from './row-maker.js';
import { highest } from './sql/select.js';

export type Defaults = Record<string, Row | ((n: number) => Row)>;

/** The last number that each table has had in the running test. */
export type Counters = Map<string, number>;

const NO_DEFAULTS: Row = {};

function writable(table: Table, values: Row): Row {
  const row = byColumn(table, values);
  for (const name in row) {
    const cannot = `cannot write "${name}" of "${table.name}"`;
    if (columnOf(table, name).isComputed)
      throw new TestbedError(`${cannot}: the database computes it.\nGive the columns that it is made from.`);
    if (typeof row[name] === 'function' || row[name] instanceof Promise)
      throw new TestbedError(
        `${cannot}: its value is a function or a promise.\nGive the value itself, or a function for the whole row.`,
      );
  }
  return row;
}

/** One call of the plugin, with the tables as they are at that time. */
export class Call implements Supplies {
  readonly #catalogs = new Map<SqlDatabase, Catalog>();
  readonly #counted = new Set<Table>();
  readonly #defaults = new Map<string, Defaults[string]>();

  private constructor(
    readonly tables: FoundTable[],
    defaults: Defaults,
    private readonly counters: Counters,
  ) {
    for (const [name, values] of Object.entries(defaults))
      this.#defaults.set(this.#keyOf(this.named(name)), values);
  }

  static async on(databases: SqlDatabase[], defaults: Defaults, counters: Counters): Promise<Call> {
    if (databases.length > 0) return new Call(await tablesOf(databases), defaults, counters);
    throw new TestbedError(
      'rows() needs a test database, and the app has none.\nFor an app without TypeORM, set databaseSchema in the class.',
    );
  }

  #keyOf(table: FoundTable): string {
    return `${this.tables.findIndex(({ database }) => database === table.database)} ${idOf(table)}`;
  }

  #catalogOf({ database }: FoundTable): Catalog {
    if (!this.#catalogs.has(database)) this.#catalogs.set(database, new Catalog(database));
    return this.#catalogs.get(database)!;
  }

  /** Where several databases have one table, the name of the database tells which is meant. */
  named(name: string): FoundTable {
    const inDatabase = this.tables.find((table) => `${table.database.name}.${table.name}` === name);
    const found = tableNamed(this.tables, name) ?? inDatabase;
    if (found) return found;
    throw noSuchTable(this.tables, name);
  }

  describe(table: FoundTable): Promise<Table> {
    return this.#catalogOf(table).table(table);
  }

  /** Numbers go on from the count of rows, so they depend on what the test sees and not on earlier tests. */
  async numbers(table: Table, count: number): Promise<number> {
    const key = this.#keyOf(table);
    const last = Math.max(this.counters.get(key) ?? 0, this.#counted.has(table) ? 0 : await highest(table));
    this.#counted.add(table);
    this.counters.set(key, last + count);
    return last + 1;
  }

  defaults(table: Table, n: number): Row {
    const values = this.#defaults.size > 0 ? this.#defaults.get(this.#keyOf(table)) : undefined;
    return values ? writable(table, typeof values === 'function' ? values(n) : values) : NO_DEFAULTS;
  }

  async create(table: Table, values: Row[]): Promise<Row[]> {
    if (values.length === 0) return [];
    const wishes = values.map((each) => ({ values: writable(table, each), family: NO_FAMILY }));
    return (await new RowMaker(this.#catalogOf(table), this).make(table, wishes)).map(({ row }) => row);
  }
}
