import { join } from 'node:path';
import { buildOf } from '../compiler/build.js';
import { installedVersion, isOlder, packageFolder } from '../project/installed.js';
import { fitsCore } from '../project/nest-versions.js';
import { addCommand, MANAGERS } from '../project/package-manager.js';
import { hasPrismaClient } from '../project/prisma-project.js';
import { embeddedMongo } from '../servers/embedded-mongo.js';
import { embeddedMysql } from '../servers/embedded-mysql.js';
import { EMBEDDED_POSTGRES, machinePrograms } from '../servers/embedded-postgres.js';
import { embeddedRedis } from '../servers/embedded-redis.js';
import type { ServerKind } from '../servers/server-kind.js';
import { dependenciesOf } from './apps.js';
import { pathFrom } from './files.js';
import type { Project } from './project.js';
import { BROKER_CLIENTS, pluginsFor } from './templates.js';

const shellWord = (word: string): string =>
  /^[\w@./=-]+$/.test(word) ? word : `'${word.replaceAll("'", `'\\''`)}'`;

/** A command of the project's folder, as it is to be typed where `init` was. */
function commandLine({ root }: Project, words: string[]): string {
  const place = pathFrom(process.cwd(), root);
  const line = words.map(shellWord).join(' ');
  return place === '.' ? line : `(cd ${shellWord(place)} && ${line})`;
}

export const runLine = (project: Project, command: string[]): string =>
  commandLine(
    project,
    command[0] === 'node' ? command : [...MANAGERS[project.packageManager].exec, ...command],
  );

function isOnMachine(server: ServerKind): boolean {
  try {
    return !!server.find();
  } catch {
    return false;
  }
}

/** Nest's packages are released together, and @nestjs/testing has to be of the core's release. */
function nestTesting({ root, has }: Project): string | false {
  const [testing, core] = ['testing', 'core'].map((name) => installedVersion(`@nestjs/${name}`, root));
  if (has('@nestjs/testing') && (!testing || !core || fitsCore(testing, core))) return false;
  return `@nestjs/testing@${core ?? dependenciesOf(root)['@nestjs/core']}`;
}

function runnerPackages({ root, runner, has }: Project): Array<string | false> {
  const isOld = (name: string, oldest: string): boolean =>
    isOlder(installedVersion(name, root) ?? oldest, oldest);
  const lacks = (name: string): boolean => !has(name) && !packageFolder(name, root);
  return {
    jest: [(lacks('jest') || isOld('jest', '29')) && 'jest@30', lacks('@types/jest') && '@types/jest'],
    vitest: [(lacks('vitest') || isOld('vitest', '4')) && 'vitest@4'],
    'node-test': [],
  }[runner];
}

function missingPackages(project: Project): string[] {
  const { root, folder, runner, has } = project;
  const { postgres, mysql } = project.clients;
  // A second copy, or a newer one, would conflict with the SDK that has brought one in.
  const hasApi = [root, packageFolder('nest-testbed', root) ?? root].some((from) =>
    packageFolder('@opentelemetry/api', from),
  );
  const hasCompiler =
    buildOf(join(root, folder)).typescript ||
    ['@nestjs/cli', '@swc/core'].some(has) ||
    (has('typescript') && !packageFolder('typescript', root));
  const hasPostgres =
    has('embedded-postgres') || machinePrograms().length > 0 || process.env.TESTBED_DATABASE_URL;
  return [
    'nest-testbed',
    nestTesting(project),
    !hasApi && '@opentelemetry/api',
    ...runnerPackages(project),
    !hasCompiler && runner !== 'vitest' && '@swc/core',
    postgres && 'pg',
    postgres && !hasPostgres && EMBEDDED_POSTGRES,
    mysql && 'mysql2',
    pluginsFor(project).includes('mailbox') && 'postal-mime',
  ].filter((name): name is string => !!name && !has(name));
}

/** `messages()` stands in only for the clients that @nestjs/microservices makes. */
function ownBrokerClient({ sources }: Project): string | undefined {
  for (const name of [...BROKER_CLIENTS, '@golevelup/nestjs-rabbitmq']) {
    const importer = sources.find(
      ({ text }) => text.includes(`from '${name}'`) || text.includes(`from "${name}"`),
    );
    if (importer)
      return `if ${importer.path} connects with ${name} as the app starts, replace that provider in configureServices(): no plugin stands in for it`;
  }
  return undefined;
}

/** What the user has to do before the first test can pass. */
export function nextSteps(project: Project, forSchema: string[]): string[] {
  const { root, prisma } = project;
  const { mysql, urlVariable } = project.clients;
  const missing = [...missingPackages(project), ...forSchema];
  return [
    missing.length > 0 && commandLine(project, [...addCommand(root), ...missing]),
    prisma && hasPrismaClient(root, prisma) === false && runLine(project, ['prisma', 'generate']),
    mysql &&
      !process.env.TESTBED_DATABASE_URL &&
      !isOnMachine(embeddedMysql) &&
      'install MariaDB or MySQL on this machine, or set TESTBED_DATABASE_URL',
    pluginsFor(project).includes('redis') &&
      !process.env.TESTBED_REDIS_URL &&
      !isOnMachine(embeddedRedis) &&
      'install Redis or Valkey on this machine, or set TESTBED_REDIS_URL',
    pluginsFor(project).includes('mongo') &&
      !process.env.TESTBED_MONGO_URL &&
      !isOnMachine(embeddedMongo) &&
      'install MongoDB on this machine, or set TESTBED_MONGO_URL, if the app connects to it',
    ownBrokerClient(project),
    urlVariable &&
      `check databaseUrlVariable in app-test.ts: the app has to take its URL from ${urlVariable}`,
  ].filter((step) => typeof step === 'string');
}
