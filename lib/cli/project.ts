import { existsSync, readdirSync, readFileSync } from 'node:fs';
import { dirname, join, posix, relative } from 'node:path';
import { TestbedError } from '../core/errors.js';
import { readJson } from '../core/read-json.js';
import { detectOrm, type Detected } from '../database/orms/detect.js';
import { chooseApp, foldersUnder, type App } from './apps.js';
import { clientsOf, type Clients } from './clients.js';
import { aliasesOf, type Aliases } from './tsconfig.js';

export type PackageManager = 'npm' | 'pnpm' | 'yarn' | 'bun';

/** What `init` has to know of a Nest project. Its paths are from `root`. */
export interface Project extends App {
  root: string;
  runner: 'vitest' | 'jest' | 'node-test';
  esm: boolean;
  /** The name under which the entry file exports a bootstrap that it does not call itself. */
  bootstrapExport: string | undefined;
  testSuffix: string;
  tsconfig: string;
  aliases: Aliases;
  packageManager: PackageManager;
  orm: Detected | undefined;
  clients: Clients;
  /** The folder of TypeORM migrations that the app's options do not name. */
  unlistedMigrations: string | undefined;
  /** Whether Jest has to load ES modules. */
  needsVmModules: boolean;
  has(dependency: string): boolean;
}

interface Manifest {
  type: string;
  packageManager: string;
  scripts: Record<string, string>;
  dependencies: object;
  devDependencies: object;
}

const LOCK_FILES: Record<string, PackageManager> = {
  'package-lock.json': 'npm',
  'pnpm-lock.yaml': 'pnpm',
  'yarn.lock': 'yarn',
  'bun.lock': 'bun',
  'bun.lockb': 'bun',
};

export const pathFrom = (from: string, to: string): string => relative(from, to).replaceAll('\\', '/') || '.';

function packageManagerOf(folder: string): PackageManager {
  const named = /^(npm|pnpm|yarn|bun)@/.exec(
    String(readJson<Manifest>(join(folder, 'package.json'))?.packageManager),
  );
  const locked = Object.entries(LOCK_FILES).find(([file]) => existsSync(join(folder, file)));
  const found = (named?.[1] as PackageManager | undefined) ?? locked?.[1];
  return found ?? (dirname(folder) === folder ? 'npm' : packageManagerOf(dirname(folder)));
}

function unlistedMigrations(root: string, app: App): string | undefined {
  const sources = foldersUnder(root, app.folder, 5).flatMap((folder) =>
    readdirSync(join(root, folder), { withFileTypes: true })
      .filter((entry) => entry.isFile() && entry.name.endsWith('.ts'))
      .map(({ name }) => ({ folder, text: readFileSync(join(root, folder, name), 'utf8') })),
  );
  // A data source that is made with `new` is most often for TypeORM's own command line.
  const isListed = sources.some(
    ({ text }) =>
      /\bmigrations\s*[:,]/.test(text) &&
      (!text.includes('new DataSource(') || /export const \w*(options|config)/i.test(text)),
  );
  return isListed
    ? undefined
    : sources.find(({ text }) => /implements\s+MigrationInterface/.test(text))?.folder;
}

export function inspectProject(root: string, wantedApp: string | undefined): Project {
  const manifest = readJson<Manifest>(join(root, 'package.json'));
  const dependencies: Record<string, unknown> = { ...manifest?.dependencies, ...manifest?.devDependencies };
  const has = (name: string): boolean => name in dependencies;
  if (!manifest || !has('@nestjs/core')) {
    throw new TestbedError(
      `found no readable package.json with @nestjs/core in ${root}. Run init in a Nest project.`,
    );
  }
  const app = chooseApp(root, wantedApp, pathFrom(root, process.cwd()));
  const source = readFileSync(join(root, `${app.entry}.ts`), 'utf8');
  const exported = /^export (?:async function|const) (bootstrap)\b/m.exec(source)?.[1];
  const script = ['test:e2e', 'test'].find((name) => manifest.scripts?.[name]);
  const runners = ['vitest', 'jest'] as const;
  const inScript = runners.find((name) => script && String(manifest.scripts?.[script]).includes(name));
  const hasE2e = script === 'test:e2e' || readdirSync(root).some((name) => name.includes('e2e'));
  const tsconfig =
    ['tsconfig.spec.json', 'tsconfig.json', 'tsconfig.app.json']
      .map((name) => posix.join(app.folder, name))
      .concat('tsconfig.json', 'tsconfig.base.json')
      .find((name) => existsSync(join(root, name))) ?? 'tsconfig.json';
  const orm = detectOrm(has, root, [join(root, app.folder), root]);
  const esm = manifest.type === 'module';
  return {
    ...app,
    root,
    runner: inScript ?? runners.find(has) ?? 'node-test',
    esm,
    bootstrapExport: /^(?:await |void )?bootstrap\(/m.test(source) ? undefined : exported,
    testSuffix: hasE2e ? 'e2e-spec' : 'spec',
    tsconfig,
    aliases: aliasesOf(join(root, tsconfig)),
    packageManager: packageManagerOf(root),
    orm,
    clients: clientsOf(root, app.folder, orm, has),
    unlistedMigrations: orm?.name === 'TypeORM' ? unlistedMigrations(root, app) : undefined,
    needsVmModules: esm || Number(/\d+/.exec(String(dependencies['@nestjs/core']))?.[0]) >= 12,
    has,
  };
}
