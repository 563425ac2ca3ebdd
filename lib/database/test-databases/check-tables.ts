import { TestbedError } from '../../core/errors.js';
import { internally } from '../../core/untraced.js';
import type { ResetOptions } from '../engines/engine.js';
import type { ManagedDatabase } from '../strategies/managed-database.js';

/** Throws for test databases with no tables, and for an option of `reset` that names none of them. */
export async function checkTables(
  all: ManagedDatabase[],
  { ignoreTables = [], schemas = [] }: ResetOptions,
  { mayLackTables, advice }: { mayLackTables: boolean; advice(): string },
): Promise<void> {
  if (all.length === 0 || (!mayLackTables && ignoreTables.length + schemas.length === 0)) return;
  const names = (
    await internally(() => Promise.all(all.map(({ physical }) => physical.tableNames())))
  ).flat();
  if (names.length === 0) throw new TestbedError(`the test database has no tables.\n${advice()}`);
  const missing =
    ignoreTables.find((table) => !names.includes(table)) ??
    schemas.find((schema) => !names.some((name) => name.startsWith(`${schema}.`)));
  if (missing === undefined) return;
  const known = names.filter((name) => name.includes('.')).slice(0, 30);
  throw new TestbedError(
    `DatabaseStrategy.reset() names "${missing}", which matches no table. The tables: ${known.join(', ')}.`,
  );
}
