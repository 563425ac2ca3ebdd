import { existsSync } from 'node:fs';
import { dirname, join, resolve } from 'node:path';
import { TestbedError } from '../core/errors.js';
import { installedVersion, isOlder, packageFolder } from './installed.js';
import { readJson } from './read-json.js';
import { readText } from './read-text.js';
import { findConfig, loadConfig, loadConfigIfPossible, type Variable } from './config-file.js';
import { filesAt, migrationFolders } from './source-files.js';

interface Config {
  schema: string;
  migrations: { path?: string; seed?: string };
  datasource: { url?: string };
}

/** What a project's Prisma settings and files say. */
export interface PrismaProject {
  /** The files of the schema. */
  files: string[];
  provider: string;
  /** The variable from which a client with an engine of its own takes its URL. */
  urlVariable: string | undefined;
  url: string | undefined;
  migrationsFolder: string;
  /** The names of the migrations' folders, in their order. */
  migrations: string[];
  seed: string | undefined;
}

const datasourceIn = (file: string): string | undefined =>
  /^\s*datasource\s+\w+\s*\{([^}]*)/m.exec(readText(file).replace(/^\s*\/\/.*/gm, ''))?.[1];

/** `folder` has the schema, where the class names it. */
export function prismaProject(root: string, folder: string | undefined, variable: Variable): PrismaProject {
  const configFile = findConfig(root, ['prisma.config', '.config/prisma']);
  const config =
    configFile && !folder
      ? loadConfig<Config>(configFile, variable)
      : loadConfigIfPossible<Config>(configFile, variable);
  const inConfig = (path: string | undefined): string | undefined =>
    folder || !path ? undefined : resolve(dirname(configFile!), path);
  const manifest = readJson<{ prisma: { schema?: string; seed?: string } }>(
    join(root, 'package.json'),
  )?.prisma;
  const usual = existsSync(join(root, 'schema.prisma')) ? 'schema.prisma' : 'prisma';
  const path = resolve(root, folder ?? inConfig(config.schema) ?? manifest?.schema ?? usual);

  const all = filesAt(path).filter((name) => name.endsWith('.prisma'));
  const file = all.find(datasourceIn);
  if (!file)
    throw new TestbedError(
      `found no Prisma schema with a datasource at ${path}.\nName its folder: DatabaseSchema.prisma('apps/api/prisma').`,
    );
  const datasource = datasourceIn(file)!;
  const [, urlVariable, written] = /\burl\s*=\s*(?:env\(\s*"(\w+)"|"(.*?)")/.exec(datasource) ?? [];
  const beside = [join(dirname(file), 'migrations'), join(dirname(file), '../migrations')];
  const migrationsFolder = inConfig(config.migrations?.path) ?? beside.find(existsSync) ?? beside[0]!;
  return {
    // A generated client has a copy of the schema.
    files: all.filter((each) => each === file || !datasourceIn(each)),
    provider: /\bprovider\s*=\s*"(\w+)"/.exec(datasource)?.[1] ?? '',
    urlVariable,
    url: (urlVariable ? variable(urlVariable) : written) ?? config.datasource?.url,
    migrationsFolder,
    migrations: migrationFolders(migrationsFolder),
    seed: config.migrations?.seed ?? manifest?.seed,
  };
}

/** The package that turns a schema into SQL, at the release of the project's Prisma. Before 7 it is not in step. */
export function schemaEnginePackage(root: string): string {
  const prisma = packageFolder('prisma', root) ?? root;
  const own = installedVersion('@prisma/engines-version', packageFolder('@prisma/engines', prisma) ?? prisma);
  return `@prisma/schema-engine-wasm@${own && !isOlder(own, '7') ? own : '8.1.0-1.d1b3f377ca835d73fd50954a5e22128b9ebdd6b8'}`;
}

/** Whether `prisma generate` has made the client. Undefined where Prisma is not installed yet. */
export function hasPrismaClient(root: string, { files }: PrismaProject): boolean | undefined {
  for (const file of files) {
    const generators = readText(file)
      .replace(/^\s*\/\/.*/gm, '')
      .match(/^\s*generator\s+\w+\s*\{[^}]*/gm);
    const output = /\boutput\s*=\s*"(.*?)"/.exec(
      generators?.find((each) => each.includes('"prisma-client')) ?? '',
    );
    if (output) return existsSync(resolve(dirname(file), output[1]!));
  }
  const client = packageFolder('@prisma/client', root);
  if (!client) return undefined;
  // The package's install script leaves a stand-in there, which has no schema.
  return existsSync(join(client, '../../.prisma/client/schema.prisma'));
}
