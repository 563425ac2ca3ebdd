import { existsSync } from 'node:fs';
import { join, resolve } from 'node:path';
import { TestbedError } from '../../core/errors.js';
import { readJson } from '../../core/read-json.js';
import { readText } from '../../core/read-text.js';
import type { Family } from '../drivers/driver.js';
import { SERVER_ENGINES } from '../engines/engines.js';
import { hashOfFile, keyOf, type SchemaSource } from './blueprint.js';
import { readConfig } from './config-text.js';
import { runScript } from './sql/script.js';

interface Journal {
  dialect: string;
  entries: Array<{ tag: string; when: number }>;
}

const FAMILIES: Record<string, Family> = { postgresql: 'postgres', pg: 'postgres', mysql: 'mysql' };

export function drizzleSchema(given: string | undefined): SchemaSource {
  return {
    shown: 'DatabaseSchema.drizzle()',
    read() {
      const config = readConfig('.', ['drizzle.config']);
      const folder = resolve(given ?? config?.value('out') ?? 'drizzle');
      const journal = readJson<Journal>(join(folder, 'meta/_journal.json'));
      if (!journal?.entries?.length) {
        throw new TestbedError(
          `found no Drizzle migrations: ${join(folder, 'meta/_journal.json')} is ${journal ? 'empty' : 'missing or damaged'}.\n` +
            `Run \`npx drizzle-kit generate\`, or name their folder: DatabaseSchema.drizzle('db/migrations'). For a folder with no journal, use DatabaseSchema.sql().`,
        );
      }
      const family = FAMILIES[journal.dialect ?? ''];
      if (!family)
        throw new TestbedError(
          `cannot isolate Drizzle's "${journal.dialect}" dialect. The dialects are: postgresql, mysql.`,
        );
      const migrations = journal.entries.map(({ tag, when }) => {
        const path = join(folder, `${tag}.sql`);
        if (existsSync(path)) return { path, when, hash: hashOfFile(path) };
        throw new TestbedError(
          `Drizzle's journal lists ${path}, which is missing. Restore the file, or drop it with \`npx drizzle-kit drop\`.`,
        );
      });
      const { quote, parameter } = SERVER_ENGINES[family];
      const schema =
        family === 'postgres' ? quote(config?.value('schema', 'migrations') ?? 'drizzle') : undefined;
      const table =
        (schema ? `${schema}.` : '') + quote(config?.value('table', 'migrations') ?? '__drizzle_migrations');
      return {
        family,
        key: keyOf(
          'drizzle',
          table,
          migrations.map(({ when, hash }) => [when, hash]),
        ),
        otherAddresses: 'are refused',
        async build(site) {
          const history = site.connect();
          if (schema) await history.rows(`CREATE SCHEMA IF NOT EXISTS ${schema}`);
          await history.rows(
            `CREATE TABLE IF NOT EXISTS ${table} (id serial PRIMARY KEY, hash text NOT NULL, created_at bigint)`,
          );
          for (const { path, when, hash } of migrations) {
            await runScript(site, path, readText(path).replaceAll('--> statement-breakpoint', ';'));
            await history.rows(
              `INSERT INTO ${table} (hash, created_at) VALUES (${parameter(1)}, ${parameter(2)})`,
              [hash, when],
            );
          }
        },
      };
    },
  };
}
