import { existsSync } from 'node:fs';
import { join, relative } from 'node:path';
import { TestbedError } from '../../core/errors.js';
import { installLine } from '../../project/package-manager.js';
import { installedVersion, isOlder, packageFolder } from '../../project/installed.js';
import { readText } from '../../project/read-text.js';
import { safeLine } from '../../records/redact.js';
import { drizzleProject, type DrizzleProject } from '../../project/drizzle-project.js';
import { filesAt, importedBy } from '../../project/source-files.js';
import { SERVER_ENGINES } from '../engines/engines.js';
import type { SchemaPlan } from '../engines/schema-plan.js';
import { addressInUrl, type Family } from '../sql/address.js';
import { hashOfFile, keyOf, type SchemaSource } from './blueprint.js';
import { runCommand } from './run-command.js';
import { runScripts } from './sql/script.js';

const FAMILIES: Record<string, Family> = {
  postgresql: 'postgres',
  postgres: 'postgres',
  pg: 'postgres',
  mysql: 'mysql',
};
const TIME = {
  postgres: 'timestamp with time zone DEFAULT now()',
  mysql: 'timestamp DEFAULT CURRENT_TIMESTAMP',
};

function fromMigrations({ config, migrations }: DrizzleProject, family: Family): SchemaPlan {
  const missing = migrations.find(({ path }) => !existsSync(path));
  if (missing)
    throw new TestbedError(
      `Drizzle's journal lists ${missing.path}, which is missing. Restore the file, or drop it with \`npx drizzle-kit drop\`.`,
    );
  const { quote, parameter } = SERVER_ENGINES[family];
  const schema = family === 'postgres' ? quote(config.migrations?.schema ?? 'drizzle') : undefined;
  const table = (schema ? `${schema}.` : '') + quote(config.migrations?.table ?? '__drizzle_migrations');
  const rows = migrations.map(({ path, when, name }) => ({
    hash: hashOfFile(path),
    created_at: when,
    ...(name && { name }),
  }));
  const newer = migrations[0]!.name ? `, name text, applied_at ${TIME[family]}` : '';
  return {
    key: keyOf('drizzle', table, rows),
    async build(site) {
      const history = site.connect();
      if (schema) await history.rows(`CREATE SCHEMA IF NOT EXISTS ${schema}`);
      await history.rows(
        `CREATE TABLE IF NOT EXISTS ${table} (id serial PRIMARY KEY, hash text NOT NULL, created_at bigint${newer})`,
      );
      await runScripts(
        site,
        migrations.map(({ path }) => ({ path, text: readText(path) })),
      );
      for (const row of rows) {
        const columns = Object.keys(row);
        await history.rows(
          `INSERT INTO ${table} (${columns.join()}) VALUES (${columns.map((_, at) => parameter(at + 1)).join()})`,
          Object.values(row),
        );
      }
    },
  };
}

/** For a project that uses `drizzle-kit push`. `export` prints the same SQL, and connects to nothing. */
function fromModels({ config, configFile }: DrizzleProject): SchemaPlan {
  const kit = packageFolder('drizzle-kit', process.cwd());
  if (!kit || isOlder(installedVersion('drizzle-kit', process.cwd())!, '0.30.2'))
    throw new TestbedError(
      `found no Drizzle migrations, and building the schema from the models takes drizzle-kit 0.30.2 or later.\nRun: ${installLine('drizzle-kit@latest')}`,
    );
  const { files } = importedBy([configFile!, ...[config.schema!].flat().flatMap(filesAt)]);
  return {
    key: keyOf('drizzle models', kit, files.map(hashOfFile)),
    async build(site) {
      const printed = await runCommand(
        [process.execPath, join(kit, 'bin.cjs'), 'export', '--config', relative('.', configFile!)],
        '`drizzle-kit export`',
      );
      const start = printed.search(/^(CREATE|DO) /m);
      if (start < 0)
        throw new TestbedError(
          `\`drizzle-kit export\` found no tables in the schema of ${relative('.', configFile!)}.\n${safeLine(printed, 600)}`,
        );
      await runScripts(site, [{ path: 'drizzle-kit export', text: printed.slice(start) }]);
    },
  };
}

export function drizzleSchema(given: string | undefined): SchemaSource {
  return {
    shown: 'DatabaseSchema.drizzle()',
    read({ variable }) {
      const project = drizzleProject('.', given, variable);
      const { config, folder, dialect, migrations } = project;
      if (migrations.length === 0 && (!config.schema || (given && !existsSync(folder)))) {
        throw new TestbedError(
          `found no Drizzle migrations in ${folder}, and no drizzle.config.ts that names the models.\n` +
            `Run \`npx drizzle-kit generate\`, or name their folder: DatabaseSchema.drizzle('db/migrations'). For plain files of SQL, use DatabaseSchema.sql().`,
        );
      }
      const family = FAMILIES[dialect ?? addressInUrl(variable('DATABASE_URL'))?.family ?? ''];
      if (!family)
        throw new TestbedError(
          `cannot isolate Drizzle's "${dialect}" dialect. The dialects are: postgresql, mysql.`,
        );
      const plan = migrations.length > 0 ? fromMigrations(project, family) : fromModels(project);
      return {
        ...plan,
        family,
        url: addressInUrl(config.dbCredentials?.url) && config.dbCredentials!.url,
        otherAddresses: 'are refused',
      };
    },
  };
}
