import { TestbedError } from '../../core/errors.js';
import type { SqlDatabase } from '../../tables/sql-database.js';

const MEMBERS = `query manager getRepository createQueryBuilder createQueryRunner transaction options driver
  getMetadata entityMetadatas runMigrations synchronize`.split(/\s+/);

/** The test databases of a testbed, by what its `t.database` gives. */
export const databasesBySubject = new WeakMap<object, () => Promise<SqlDatabase[]>>();

const standIns = new WeakSet<object>();

export const isStandIn = (subject: object): boolean => standIns.has(subject);

/** What `t.database` is without TypeORM: a subject for `toHaveRow`, whose other uses say what to do. */
export function newStandIn(): object {
  const standIn = {};
  standIns.add(standIn);
  for (const member of MEMBERS) {
    Object.defineProperty(standIn, member, {
      get() {
        throw new TestbedError(
          `cannot use database.${member}: the app has no TypeORM data source.\n` +
            `Use the app's own client, as in t.get(PrismaService), or \`await expect(t.database).toHaveRow('table', { column: value })\`.`,
        );
      },
    });
  }
  return standIn;
}
