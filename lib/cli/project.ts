import { readdirSync, readFileSync } from 'node:fs';
import { join, posix } from 'node:path';
import { packageFolder } from '../project/installed.js';
import { packageManagerOf, type PackageManager } from '../project/package-manager.js';
import { readJson } from '../project/read-json.js';
import { detectOrm, findSql, type Detected } from '../project/detect-orm.js';
import { prismaProject, type PrismaProject } from '../project/prisma-project.js';
import { dependenciesOf, type App } from './apps.js';
import { clientsOf, type Clients } from './clients.js';
import { withoutComments } from './code-text.js';
import { foldersUnder, namesIn, quoted, repositoryOf, sourcesUnder, type Source } from './files.js';
import { layoutOf, type Layout } from './layout.js';

export const RUNNERS = ['vitest', 'jest', 'node-test'] as const;

export type Runner = (typeof RUNNERS)[number];

/** What `init` has to know of a Nest project. Its paths are from `root`. */
export interface Project extends App {
  runner: Runner;
  esm: boolean;
  /** The name under which the entry file exports a bootstrap that it does not call itself. */
  bootstrapExport: string | undefined;
  testSuffix: string;
  layout: Layout;
  packageManager: PackageManager;
  orm: Detected | undefined;
  prisma: PrismaProject | undefined;
  clients: Clients;
  /** The app's own files, and those of the libraries beside it. */
  sources: Source[];
  has(dependency: string): boolean;
}

interface Manifest {
  type: string;
  scripts: Record<string, string>;
}

/** Which of the migrations run is for the app's data source to say, when it is made. */
function typeormSchema(sources: Source[], sql: string | undefined): string {
  const isMigration = ({ text }: Source): boolean =>
    /\bclass \w+\s+implements\s+MigrationInterface/.test(text);
  const inFolderOf = ({ path }: Source): Source[] =>
    sources.filter((each) => posix.dirname(each.path) === posix.dirname(path));
  // TypeORM imports all that the glob finds, and a script would run.
  const globs = sources.filter(isMigration).flatMap((migration) => {
    const others = inFolderOf(migration).filter((each) => !isMigration(each));
    const isNumbered = ({ path }: Source): boolean => /^\d/.test(posix.basename(path));
    const pattern = others.length === 0 ? '*.ts' : isNumbered(migration) && '[0-9]*.ts';
    return pattern ? `${posix.dirname(migration.path)}/${pattern}`.replace(/['\\]/g, '\\$&') : [];
  });
  const count = (glob: string): number => globs.filter((each) => each === glob).length;
  const [most] = globs.toSorted((a, b) => count(b) - count(a));
  if (most) return `DatabaseSchema.typeorm({ migrations: ['${most}'] })`;
  return sql ? `DatabaseSchema.typeorm({ sql: ${quoted(sql)} })` : 'DatabaseSchema.typeorm()';
}

/** By its settings, or else by the first folder that has a schema. */
function findPrisma({ root, folder }: App): PrismaProject | undefined {
  const withSchema = [folder, '.']
    .flatMap((each) => foldersUnder(root, each, 4))
    .filter((each) => namesIn(join(root, each), 'files').some((name) => name.endsWith('.prisma')));
  for (const given of [...(folder === '.' ? [undefined] : []), ...withSchema]) {
    try {
      return prismaProject(root, given, () => undefined);
    } catch {
      // The next may do.
    }
  }
  return undefined;
}

/** A call under one of these conditions is not made when a test imports the file. */
const NOT_IN_TESTS =
  /\bif \([^{;]*(require\.main|import\.meta|process\.argv|['"]test['"]|JEST_|VITEST)[^{;]*(\{[^}]*)?\bbootstrap\(/;

function uncalledBootstrap(entry: string): string | undefined {
  const code = withoutComments(entry);
  const name = /^export (?:async function|const) (bootstrap)\b/m.exec(code)?.[1];
  const isCalled = /(?<!function |[\w.])bootstrap\(/.test(code);
  return isCalled && !NOT_IN_TESTS.test(code) ? undefined : name;
}

export function inspectProject(app: App, wantedRunner: Runner | undefined): Project {
  const { root, folder } = app;
  const { scripts = {}, type } = readJson<Manifest>(join(root, 'package.json')) ?? {};
  const dependencies = dependenciesOf(root);
  const has = (name: string): boolean => Object.hasOwn(dependencies, name);
  const runners = ['vitest', 'jest'] as const;
  // A workspace may keep the runner in its root.
  const inScript = [scripts['test:e2e'], scripts.test]
    .flatMap((script) => runners.filter((name) => String(script).includes(name)))
    .find((name) => has(name) || packageFolder(name, root) || !runners.some(has));
  const hasE2e = !!scripts['test:e2e'] || readdirSync(root).some((name) => name.includes('e2e'));
  const testSuffix = hasE2e ? 'e2e-spec' : 'spec';
  // A name that ends in spec.ts would be found by the runner that the project has.
  const hasRunner = hasE2e || !!scripts.test || [...runners, 'mocha'].some(has);
  const own = sourcesUnder(root, folder);
  const folders = [join(root, folder), root, repositoryOf(root)];
  const orm = detectOrm(has, root, folders);
  const prisma = orm?.name === 'Prisma' ? findPrisma(app) : undefined;
  const clients = clientsOf(orm, prisma, has);
  const sql = clients.postgres || clients.mysql ? findSql(root, folders) : undefined;
  return {
    ...app,
    runner: wantedRunner ?? inScript ?? runners.find(has) ?? 'node-test',
    esm: type === 'module',
    bootstrapExport: uncalledBootstrap(readFileSync(join(root, `${app.entry}.ts`), 'utf8')),
    testSuffix,
    layout: layoutOf(app, hasRunner ? 'app.testbed.ts' : 'testbed.spec.ts'),
    packageManager: packageManagerOf(root),
    orm: orm?.name === 'TypeORM' ? { ...orm, schema: typeormSchema(own, sql) } : orm,
    prisma,
    clients,
    sources: folder === '.' ? own : [...own, ...sourcesUnder(root, 'libs')],
    has,
  };
}
