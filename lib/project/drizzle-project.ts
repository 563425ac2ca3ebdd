import { existsSync } from 'node:fs';
import { dirname, join, resolve } from 'node:path';
import { TestbedError } from '../core/errors.js';
import { readJson } from './read-json.js';
import { findConfig, loadConfig, loadConfigIfPossible, type Variable } from './config-file.js';
import { scriptsOf } from './scripts.js';
import { migrationFolders } from './source-files.js';

interface Config {
  out: string;
  dialect: string;
  schema: string | string[];
  migrations: { table?: string; schema?: string };
  dbCredentials: { url?: string };
}

interface Journal {
  dialect: string;
  entries: Array<{ tag: string; when: number }>;
}

interface DrizzleMigration {
  path: string;
  when: number;
  /** Set from Drizzle 1 on, which keeps each in a folder of its own. */
  name?: string;
}

/** What a project's Drizzle settings and files say. */
export interface DrizzleProject {
  configFile: string | undefined;
  config: Partial<Config>;
  folder: string;
  dialect: string | undefined;
  migrations: DrizzleMigration[];
}

function inFolders(folder: string): DrizzleMigration[] {
  const timeIn = (name: string): number =>
    Date.parse(name.replace(/^(\d{4})(\d\d)(\d\d)(\d\d)(\d\d)(\d\d).*/, '$1-$2-$3T$4:$5:$6Z')) || 0;
  return migrationFolders(folder).map((name) => ({
    name,
    when: timeIn(name),
    path: join(folder, name, 'migration.sql'),
  }));
}

/** The file that a script of package.json gives to drizzle-kit. */
function configInScripts(root: string): string | undefined {
  const named = Object.values(scriptsOf(root)).flatMap(
    (script) => /\bdrizzle-kit\b[^&;|]* --config[= ]['"]?([^\s'"]+)/.exec(script)?.[1] ?? [],
  );
  return named.map((path) => resolve(root, path)).find(existsSync);
}

/** `given` has the migrations, where the class names it. */
export function drizzleProject(root: string, given: string | undefined, variable: Variable): DrizzleProject {
  const configFile = findConfig(root, ['drizzle.config']) ?? configInScripts(root);
  const hasUsualFolder = existsSync(join(root, 'drizzle'));
  const config =
    configFile && !given && !hasUsualFolder
      ? loadConfig<Config>(configFile, variable)
      : loadConfigIfPossible<Config>(configFile, variable);
  const folder = resolve(root, given ?? config.out ?? 'drizzle');
  const journalFile = join(folder, 'meta/_journal.json');
  const journal = readJson<Journal>(journalFile);
  if (!journal && existsSync(journalFile))
    throw new TestbedError(`found no Drizzle migrations: ${journalFile} is damaged. Restore it.`);
  const migrations =
    journal?.entries?.map(({ tag, when }) => ({ when, path: join(folder, `${tag}.sql`) })) ??
    inFolders(folder);
  const snapshot = migrations[0] && readJson<Journal>(join(dirname(migrations[0].path), 'snapshot.json'));
  return {
    configFile,
    config,
    folder,
    migrations,
    dialect: journal?.dialect ?? config.dialect ?? snapshot?.dialect,
  };
}
