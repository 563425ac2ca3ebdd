import { randomUUID } from 'node:crypto';
import { existsSync, readdirSync, statSync } from 'node:fs';
import { dirname, join, resolve } from 'node:path';
import { TestbedError } from '../../core/errors.js';
import { readJson } from '../../core/read-json.js';
import { readText } from '../../core/read-text.js';
import type { Family } from '../drivers/driver.js';
import { SERVER_ENGINES } from '../engines/engines.js';
import { filesIn, hashOfFile, keyOf, type SchemaSource } from './blueprint.js';
import { readConfig } from './config-text.js';
import { runScript } from './sql/script.js';

const FAMILIES: Record<string, Family> = { postgresql: 'postgres', postgres: 'postgres', mysql: 'mysql' };

const TIME = { postgres: ['TIMESTAMPTZ', 'now()'], mysql: ['DATETIME(3)', 'CURRENT_TIMESTAMP(3)'] };

function historySql(family: Family): string {
  const [time, now] = TIME[family];
  return `CREATE TABLE IF NOT EXISTS _prisma_migrations (id VARCHAR(36) PRIMARY KEY NOT NULL, checksum VARCHAR(64) NOT NULL,
    finished_at ${time}, migration_name VARCHAR(255) NOT NULL, logs TEXT, rolled_back_at ${time},
    started_at ${time} NOT NULL DEFAULT ${now}, applied_steps_count INTEGER NOT NULL DEFAULT 0)`;
}

/** The schema's file or folder, and the migrations' folder if the settings name one. */
function locate(given: string | undefined): { schema: string; migrations?: string } {
  if (given) return { schema: resolve(given) };
  const config = readConfig('.', ['prisma.config', '.config/prisma']);
  const inConfig = (path: string | undefined): string | undefined => path && resolve(config!.folder, path);
  const schema =
    inConfig(config?.value('schema')) ??
    readJson<{ prisma: { schema?: string } }>('package.json')?.prisma?.schema ??
    (existsSync('schema.prisma') ? 'schema.prisma' : 'prisma');
  return { schema: resolve(schema), migrations: inConfig(config?.value('path', 'migrations')) };
}

function datasourceIn(path: string): { file: string; provider: string } {
  const isFolder = existsSync(path) && statSync(path).isDirectory();
  const files = isFolder ? filesIn(path).map((name) => join(path, name)) : [path].filter(existsSync);
  for (const file of files.filter((name) => name.endsWith('.prisma'))) {
    const provider =
      /^\s*datasource\s+\w+\s*\{[^}]*?^\s*provider\s*=\s*"(\w+)"|^\s*datasource\s+\w+\s*\{\s*provider\s*=\s*"(\w+)"/m.exec(
        readText(file),
      );
    if (provider) return { file, provider: provider[1] ?? provider[2]! };
  }
  throw new TestbedError(
    `found no Prisma schema with a datasource at ${path}.\nName its folder: DatabaseSchema.prisma('apps/api/prisma').`,
  );
}

export function prismaSchema(folder: string | undefined): SchemaSource {
  return {
    shown: 'DatabaseSchema.prisma()',
    read(url) {
      const found = locate(folder);
      const { file, provider } = datasourceIn(found.schema);
      const family = FAMILIES[provider];
      if (!family)
        throw new TestbedError(
          `cannot isolate Prisma's "${provider}" provider, in ${file}. The providers are: postgresql, mysql.`,
        );
      const beside = [join(dirname(file), 'migrations'), join(dirname(file), '../migrations')];
      const parent = found.migrations ?? beside.find(existsSync) ?? beside[0]!;
      const names = (existsSync(parent) ? readdirSync(parent) : [])
        .filter((name) => existsSync(join(parent, name, 'migration.sql')))
        .toSorted();
      if (names.length === 0) {
        throw new TestbedError(
          `found no Prisma migrations in ${parent}. Make the first with \`npx prisma migrate dev --name init\`.\n` +
            `If the project uses \`prisma db push\`, save the output of \`prisma migrate diff --from-empty --script\` for its schema, and give it to DatabaseSchema.sql().`,
        );
      }
      const migrations = names
        .map((name) => ({ name, path: join(parent, name, 'migration.sql') }))
        .map((each) => ({ ...each, checksum: hashOfFile(each.path) }));
      const schema =
        (family === 'postgres' && url && URL.canParse(url) && new URL(url).searchParams.get('schema')) ||
        undefined;
      const { quote, parameter } = SERVER_ENGINES[family];
      const setUp =
        schema && schema !== 'public'
          ? [`CREATE SCHEMA IF NOT EXISTS ${quote(schema)}`, `SET search_path = ${quote(schema)}`]
          : [];
      return {
        family,
        key: keyOf(
          'prisma',
          setUp,
          migrations.map(({ name, checksum }) => [name, checksum]),
        ),
        otherAddresses: 'are refused',
        async build(site) {
          const history = site.connect();
          for (const sql of [...setUp, historySql(family)]) await history.rows(sql);
          for (const { name, path, checksum } of migrations) {
            await runScript(site, path, readText(path), setUp);
            await history.rows(
              `INSERT INTO _prisma_migrations (id, checksum, migration_name, finished_at, applied_steps_count)
               VALUES (${[1, 2, 3].map(parameter).join()}, ${TIME[family][1]}, 1)`,
              [randomUUID(), checksum, name],
            );
          }
        },
      };
    },
  };
}
