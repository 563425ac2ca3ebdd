import { existsSync } from 'node:fs';
import { resolve } from 'node:path';
import type { OrmPlan } from '../schema-plan.js';
import type { DataSourceOptions } from '../../../internals/typeorm-types.js';
import { inFile, inMemory } from './media.js';
import { SqliteDatabase } from './sqlite-database.js';
import { templateImage } from './template.js';

export function configuredFile(options: DataSourceOptions): string | undefined {
  const { database, location } = options as { database?: unknown; location?: string };
  const path = options.type === 'sqljs' ? location : database;
  return typeof path === 'string' && path && path !== ':memory:' ? resolve(path) : undefined;
}

/** Gives a test database a private image. Going back to the baseline is loading that image again. */
export async function openSqlite(
  options: DataSourceOptions,
  plan: OrmPlan,
  { inPlace, undoes }: { inPlace: boolean; undoes: boolean },
): Promise<SqliteDatabase> {
  if (inPlace && !undoes)
    return new SqliteDatabase({ ...inMemory(), redirect: (own) => own, save() {} }, { inPlace: true });
  const medium = options.type === 'sqljs' ? inMemory() : inFile();
  try {
    if (inPlace) {
      // A rollback in place is a copy that is thrown away.
      const file = configuredFile(options);
      const given = (options as { database?: unknown }).database;
      if (file && existsSync(file)) medium.loadFile(file);
      else if (ArrayBuffer.isView(given)) medium.load(given as Uint8Array);
    } else {
      medium.load(await templateImage(plan, medium));
    }
    return new SqliteDatabase(medium, { inPlace });
  } catch (error) {
    medium.remove();
    throw error;
  }
}
