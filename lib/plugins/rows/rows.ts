import { TestbedError } from '../../core/errors.js';
import { show, type Pattern } from '../../records/partial-match.js';
import type { Plugin } from '../../core/plugin.js';
import { importInTurn } from '../../project/optional-peer.js';
import type { Row } from '../../tables/sql-database.js';
import type { AnyRow, EntityClassOrSchema } from '../../internals/typeorm-entities.js';
import type { Counters } from './call.js';
import type { Subject } from './subjects.js';

/** Some of the properties of an entity, and some of those of its relations. */
type Values<T> = T extends Date | Uint8Array | readonly unknown[]
  ? T
  : T extends Promise<infer Lazy>
    ? Values<Lazy>
    : T extends object
      ? { [K in keyof T]?: Values<T[K]> | null }
      : T;

/**
 * The settings of `rows()`.
 * @example rows = this.use(rows({ defaults: { products: { stock: 10 } } }));
 */
export interface RowsOptions {
  /**
   * The values for each new row of a table, parents included, or a function from a counter to those values.
   * @example rows({ defaults: { users: (n) => ({ email: `customer${n}@example.com` }) } })
   */
  defaults?: Record<string, Row | ((n: number) => Row)>;
}

/**
 * Makes and finds rows in the test database.
 * @example const order = await t.rows.create('orders', { sku: 'tea' });
 */
export interface Rows {
  /**
   * Stores an entity, with its other required properties and its required parents filled in.
   * @example const order = await t.rows.create(Order, { totalCents: 900 });
   */
  create<T extends object>(entity: EntityClassOrSchema<T>, values?: NoInfer<Values<T>>): Promise<T>;
  /**
   * Stores a row, with its other required columns and its required parents filled in.
   * @example const order = await t.rows.create('orders', { total_cents: 900 });
   */
  create<T extends object = AnyRow>(table: string, values?: Row): Promise<T>;
  /**
   * Stores several entities, which share their parents where they can.
   * @example await t.rows.createMany(Order, 3, (index) => ({ quantity: index + 1 }));
   */
  createMany<T extends object>(
    entity: EntityClassOrSchema<T>,
    count: number,
    values?: NoInfer<Values<T> | ((index: number) => Values<T>)>,
  ): Promise<T[]>;
  /**
   * Stores several rows, which share their parents where they can.
   * @example await t.rows.createMany('orders', 3, (index) => ({ quantity: index + 1 }));
   */
  createMany<T extends object = AnyRow>(
    table: string,
    count: number,
    values?: Row | ((index: number) => Row),
  ): Promise<T[]>;
  /**
   * Gives the entities that have these properties, in the order of their primary key.
   * @example const [order] = await t.rows.find(Order, { sku: 'tea' });
   */
  find<T extends object>(entity: EntityClassOrSchema<T>, where?: NoInfer<Pattern<Values<T>>>): Promise<T[]>;
  /**
   * Gives the rows that have these values, in the order of their primary key.
   * @example const orders = await t.rows.find('orders', { sku: 'tea' });
   */
  find<T extends object = AnyRow>(table: string, where?: Row): Promise<T[]>;
}

function checked(values: unknown): Row {
  if (typeof values === 'object' && values !== null && !Array.isArray(values) && !('then' in values))
    return values as Row;
  throw new TestbedError(
    `rows() takes the values of a row as an object, and got ${show(values)}.\nGive one, as in { status: 'paid' }.`,
  );
}

/**
 * Arranges rows without factories, by reading what the database requires.
 * @example rows = this.use(rows());
 */
export function rows({ defaults = {} }: RowsOptions = {}): Plugin<Rows> {
  return {
    name: 'rows',
    async start(context) {
      const { Call } = await importInTurn(() => import('./call.js'));
      const { subjectOf } = await importInTurn(() => import('./subjects.js'));
      let counters: Counters = new Map();
      let queue: Promise<unknown> = Promise.resolve();
      const forget = (): void => void ([counters, queue] = [new Map(), Promise.resolve()]);

      /** Calls take turns, so that those of one `Promise.all` get the same values in every run. */
      function inTurn<T>(target: unknown, work: (subject: Subject) => Promise<T>): Promise<T> {
        const own = counters;
        const done = queue.then(async () => {
          const databases = await context.databases();
          return work(await subjectOf(await Call.on(databases, defaults, own), databases, target));
        });
        queue = done.catch(() => {});
        return done;
      }

      async function createMany(target: unknown, count: number, values: unknown = {}): Promise<object[]> {
        if (!Number.isInteger(count) || count < 0)
          throw new TestbedError(
            `rows.createMany() cannot make ${show(count)} rows.\nGive a whole number, as in createMany('orders', 3).`,
          );
        const all = Array.from({ length: count }, (_, index) =>
          checked(typeof values === 'function' ? values(index) : values),
        );
        return inTurn(target, (subject) => subject.create(all));
      }

      const handle = {
        create: async (target: unknown, values?: unknown) => (await createMany(target, 1, values))[0],
        createMany,
        find: (target: unknown, where: unknown = {}) =>
          inTurn(target, (subject) => subject.find(checked(where))),
      };
      return { handle: handle as Rows, beginTest: forget, endTest: forget };
    },
  };
}
