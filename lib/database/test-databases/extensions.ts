import { TestbedError } from '../../core/errors.js';
import type { SchemaPlan } from '../engines/schema-plan.js';
import { identifier } from '../sql/postgres-quote.js';

export function checkExtensions(names: unknown): void {
  if (Array.isArray(names) && names.every((name) => typeof name === 'string' && name)) return;
  throw new TestbedError(
    `databaseExtensions is not a list of names. Give one such as ['vector', 'pg_trgm'].`,
  );
}

/** The plan, with these PostgreSQL extensions made before it runs. */
export function withExtensions(plan: SchemaPlan, names: readonly string[]): SchemaPlan {
  if (names.length === 0) return plan;
  const build: SchemaPlan['build'] = async (site) => {
    const runner = site.connect();
    try {
      for (const name of names)
        await runner.rows(`CREATE EXTENSION IF NOT EXISTS ${identifier(name)} CASCADE`);
    } finally {
      runner.close();
    }
    await plan.build(site);
  };
  return { ...plan, key: `${plan.key} ${JSON.stringify(names)}`, build };
}
