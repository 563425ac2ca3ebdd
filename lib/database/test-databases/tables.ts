import { types } from 'node:util';
import { TestbedError } from '../../core/errors.js';
import { didYouMean } from '../../core/nearest.js';
import type { Databases } from './databases.js';

const MEMBERS = `query manager getRepository createQueryBuilder createQueryRunner transaction options driver
  getMetadata entityMetadatas runMigrations synchronize`.split(/\s+/);

/** The tables of a testbed, by what its `t.database` gives. */
export const tablesBySubject = new WeakMap<object, Tables>();

type Row = Record<string, unknown>;

/** The rows of one table or entity. */
export interface RowSource {
  name: string;
  /** Whether a wanted value has to be compared here, and not by the database. */
  isLoose(key: string, value: object): boolean;
  find(equal: Row, limit: number | undefined): Promise<object[]>;
  sample(limit: number): Promise<object[]>;
}

/** Looks at a test database's rows with no ORM. */
export class Tables {
  /** What `t.database` is without TypeORM: a subject for `toHaveRow`, whose other uses say what to do. */
  readonly standIn: object = {};

  constructor(private readonly databases: Databases) {
    tablesBySubject.set(this.standIn, this);
    for (const member of MEMBERS) {
      Object.defineProperty(this.standIn, member, {
        get() {
          throw new TestbedError(
            `cannot use database.${member}: the app has no TypeORM data source.\n` +
              `Use the app's own client, as in t.get(PrismaService), or \`await expect(t.database).toHaveRow('table', { column: value })\`.`,
          );
        },
      });
    }
  }

  rowsOf(table: string): RowSource {
    return {
      name: table,
      isLoose: (_, value) => !types.isDate(value) && !ArrayBuffer.isView(value),
      find: (equal, limit) => this.#find(table, equal, limit),
      sample: (limit) => this.#find(table, {}, limit),
    };
  }

  /** The rows of a table that have these values, as the running test sees them. */
  async #find(table: string, equal: Row, limit?: number): Promise<Row[]> {
    const known = new Map<string, string>();
    for (const claim of this.databases.claims) {
      const { store, database } = await claim.opening;
      const { quote, parameter, tablesSql } = store.engine;
      const tables = (await store.rows(tablesSql)) as Array<{ schema: string; name: string }>;
      const named = tables.filter(({ schema, name }) => name === table || `${schema}.${name}` === table);
      const found = named.find(({ schema }) => schema === 'public') ?? named[0];
      for (const { name } of tables) known.set(name, database.name);
      if (!found) continue;
      const values: unknown[] = [];
      const conditions = Object.entries(equal).map(
        ([column, value]) =>
          `${quote(column)} ${value === null ? 'IS NULL' : `= ${parameter(values.push(value))}`}`,
      );
      const from = `${quote(found.schema)}.${quote(found.name)}`;
      return store.rows(
        `SELECT * FROM ${from} WHERE ${conditions.join(' AND ') || 'true'}${limit ? ` LIMIT ${limit}` : ''}`,
        values,
      );
    }
    throw new TestbedError(`the test database has no table "${table}". ${didYouMean(table, known)}`.trim());
  }
}
