import { existsSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { installedVersion, isOlder } from '../project/installed.js';
import { drizzleProject } from '../project/drizzle-project.js';
import { schemaEnginePackage } from '../project/prisma-project.js';
import { expanded, runsOnlyNode, scriptsOf, type Scripts } from '../project/scripts.js';
import { extensionsFor } from './extensions.js';
import { foldersUnder, pathFrom, quoted } from './files.js';
import type { Project } from './project.js';

/** How `init` has the schema built and filled. */
export interface SchemaSetup {
  /** The value for `databaseSchema`. */
  schema: string | undefined;
  /** The project's seed, which is only offered: it may be broken, slow, or no seed at all. */
  seed: string | undefined;
  /** The value for `databaseExtensions`. */
  extensions: string[];
  packages: string[];
  /** What is left to the user. */
  steps: string[];
}

const NOT_UPWARDS =
  /prod|stag|down|undo|revert|roll|create|generat|make|new|show|status|list|drop|reset|fresh|docker|check|document|mongo|^(pre|post)/i;
const MIGRATIONS = /(^|\/)migrations?$/i;

/** The scripts whose names match, the plainest first. */
function scriptsNamed(scripts: Scripts, pattern: RegExp): string[] {
  const rank = (name: string): number => name.length + (/[:-]up$/.test(name) ? 20 : 0);
  return Object.keys(scripts)
    .filter((name) => pattern.test(name) && !NOT_UPWARDS.test(name) && /^[\w:.-]+$/.test(name))
    .toSorted((a, b) => rank(a) - rank(b));
}

/** These fail where their file is missing. A command needs none, as it gets the suite's variables. */
const ENV_FILE_LOADERS = /\benv-cmd(?: +(?:-f|--file) +(\S+))?(?: +--)? +(?!-)|--env-file[= ](\S+) +/g;

function callOf({ packageManager, root }: Project, script: string): string {
  const call = `${packageManager} run ${script}`;
  const scripts = scriptsOf(root);
  const whole = expanded(call, scripts);
  const plain = whole.replace(ENV_FILE_LOADERS, (loader, file?: string, nodeFile?: string) =>
    existsSync(join(root, file ?? nodeFile ?? '.env')) ? loader : '',
  );
  return plain === whole || scripts[`post${script}`] ? call : plain;
}

/** A file that has yet to be built cannot be run. */
const isSafe = (command: string, scripts: Scripts): boolean =>
  runsOnlyNode(command, scripts) && !/\b(dist|build)\//.test(expanded(command, scripts));

function migrateCommand(project: Project, scripts: Scripts): Partial<SchemaSetup> {
  const [script] = scriptsNamed(scripts, /migrat/i);
  if (!script) return {};
  const folders = foldersUnder(project.root, '.', 5).filter((folder) => MIGRATIONS.test(folder));
  const schema = `DatabaseSchema.command(${quoted(callOf(project, script))}, { inputs: [${folders.map(quoted).join(', ')}] })`;
  if (folders.length > 0 && isSafe(scripts[script]!, scripts)) return { schema, steps: [] };
  const advice = `if \`${script}\` takes its database from DATABASE_URL alone, it can build the schema: override databaseSchema = ${schema};`;
  return project.orm?.isGuess ? { steps: [advice] } : {};
}

function forPrisma({ root, prisma, has }: Project): Partial<SchemaSetup> {
  if (!prisma || prisma.migrations.length > 0) return {};
  if (prisma.provider !== 'mysql')
    return { packages: has('@prisma/schema-engine-wasm') ? [] : [schemaEnginePackage(root)] };
  return {
    schema: `DatabaseSchema.command('npx prisma db push', { inputs: [${quoted(pathFrom(root, dirname(prisma.files[0]!)))}] })`,
    steps: [
      `the project has no migrations, and on MySQL only Prisma's native engine can build its schema: check that \`prisma db push\` takes its URL from DATABASE_URL`,
    ],
  };
}

function forDrizzle({ root }: Project): Partial<SchemaSetup> {
  try {
    const { migrations, config } = drizzleProject(root, undefined, () => undefined);
    if (migrations.length > 0) return {};
    if (config.schema)
      return {
        packages: isOlder(installedVersion('drizzle-kit', root) ?? '0', '0.30.2')
          ? ['drizzle-kit@latest']
          : [],
      };
  } catch {
    return {}; // The config may need packages that are not installed yet. The first run says what is wrong with it.
  }
  return {
    steps: [
      'set databaseSchema in app-test.ts to what builds your schema: init found neither migrations nor models in a drizzle.config.ts',
    ],
  };
}

function seedOf(project: Project, scripts: Scripts): string | undefined {
  const [script] = scriptsNamed(scripts, /seed/i);
  return project.orm && (project.prisma?.seed ?? (script && callOf(project, script)));
}

export function schemaSetup(project: Project): SchemaSetup {
  const { orm, root } = project;
  const scripts = scriptsOf(root);
  const guess = orm?.isGuess
    ? [
        'unless the app makes its own tables as it boots, set databaseSchema in app-test.ts: init found no SQL files',
      ]
    : [];
  const byOrm: Record<string, () => Partial<SchemaSetup>> = {
    Prisma: () => forPrisma(project),
    Drizzle: () => (orm!.schema === 'DatabaseSchema.drizzle()' ? forDrizzle(project) : {}),
    TypeORM: () => ({}),
    MikroORM: () => ({}),
  };
  const own = orm && (byOrm[orm.name]?.() ?? migrateCommand(project, scripts));
  const { schema = orm?.schema, packages = [], steps = guess } = own ?? {};
  return { schema, seed: seedOf(project, scripts), extensions: extensionsFor(project), packages, steps };
}
