import { randomUUID } from 'node:crypto';
import { dirname, join, relative } from 'node:path';
import { builtFile } from '../../node/call-sites.js';
import { TestbedError } from '../../core/errors.js';
import { installLine } from '../../project/package-manager.js';
import { packageFolder } from '../../project/installed.js';
import { readText } from '../../project/read-text.js';
import { prismaProject, schemaEnginePackage, type PrismaProject } from '../../project/prisma-project.js';
import type { Family } from '../drivers/driver.js';
import { SERVER_ENGINES } from '../engines/engines.js';
import type { SchemaPlan } from '../engines/schema-plan.js';
import { addressInUrl } from '../sql/address.js';
import { hashOfFile, keyOf, type SchemaSource } from './blueprint.js';
import { runCommand } from './run-command.js';
import { runScripts } from './sql/script.js';

const FAMILIES: Record<string, Family> = { postgresql: 'postgres', postgres: 'postgres', mysql: 'mysql' };

const TIME = { postgres: ['TIMESTAMPTZ', 'now()'], mysql: ['DATETIME(3)', 'CURRENT_TIMESTAMP(3)'] };

function historySql(family: Family): string {
  const [time, now] = TIME[family];
  return `CREATE TABLE IF NOT EXISTS _prisma_migrations (id VARCHAR(36) PRIMARY KEY NOT NULL, checksum VARCHAR(64) NOT NULL,
    finished_at ${time}, migration_name VARCHAR(255) NOT NULL, logs TEXT, rolled_back_at ${time},
    started_at ${time} NOT NULL DEFAULT ${now}, applied_steps_count INTEGER NOT NULL DEFAULT 0)`;
}

function fromMigrations(
  { migrations: names, migrationsFolder }: PrismaProject,
  family: Family,
  setUp: string[],
): SchemaPlan {
  const migrations = names
    .map((name) => ({ name, path: join(migrationsFolder, name, 'migration.sql') }))
    .map((each) => ({ ...each, checksum: hashOfFile(each.path) }));
  return {
    key: keyOf(
      'prisma',
      setUp,
      migrations.map(({ name, checksum }) => [name, checksum]),
    ),
    async build(site) {
      const history = site.connect();
      for (const sql of [...setUp, historySql(family)]) await history.rows(sql);
      for (const { name, path, checksum } of migrations) {
        await runScripts(site, [{ path, text: readText(path) }], setUp);
        await history.rows(
          `INSERT INTO _prisma_migrations (id, checksum, migration_name, finished_at, applied_steps_count)
           VALUES (${[1, 2, 3].map(SERVER_ENGINES[family].parameter).join()}, ${TIME[family][1]}, 1)`,
          [randomUUID(), checksum, name],
        );
      }
    },
  };
}

/** For a project that uses `prisma db push`. */
function fromModels({ files, migrationsFolder }: PrismaProject, family: Family, setUp: string[]): SchemaPlan {
  const engine = packageFolder('@prisma/schema-engine-wasm', process.cwd());
  if (!engine || family === 'mysql') {
    throw new TestbedError(
      `found no Prisma migrations in ${migrationsFolder}. If the project uses \`prisma db push\`, ` +
        (family === 'mysql'
          ? `run that, as only Prisma's native engine knows MySQL:\n  override databaseSchema = DatabaseSchema.command('npx prisma db push', { inputs: ['${relative('.', dirname(files[0]!))}'] });`
          : `the schema can be built from the models.\nRun: ${installLine(schemaEnginePackage(process.cwd()))}`),
    );
  }
  return {
    key: keyOf('prisma models', setUp, engine, files.map(hashOfFile)),
    async build(site) {
      const text = await runCommand(
        [process.execPath, builtFile('internals/prisma-schema-engine'), engine, ...files],
        `Prisma's schema engine`,
      );
      await runScripts(site, [{ path: 'the SQL of the Prisma models', text }], setUp);
    },
  };
}

export function prismaSchema(folder: string | undefined): SchemaSource {
  return {
    shown: 'DatabaseSchema.prisma()',
    read(configured) {
      const project = prismaProject('.', folder, configured.variable);
      const family = FAMILIES[project.provider];
      if (!family)
        throw new TestbedError(
          `cannot isolate Prisma's "${project.provider}" provider, in ${project.files[0]}. The providers are: postgresql, mysql.`,
        );
      const url = [project.url, configured.url].find((each) => addressInUrl(each) && URL.canParse(each!));
      const schema = family === 'postgres' && url && new URL(url).searchParams.get('schema');
      const { quote } = SERVER_ENGINES[family];
      const setUp =
        schema && schema !== 'public'
          ? [`CREATE SCHEMA IF NOT EXISTS ${quote(schema)}`, `SET search_path = ${quote(schema)}`]
          : [];
      const plan = (project.migrations.length > 0 ? fromMigrations : fromModels)(project, family, setUp);
      return { ...plan, family, url, otherAddresses: 'are refused' };
    },
  };
}
