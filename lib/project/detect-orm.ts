import { existsSync } from 'node:fs';
import { join, posix, relative } from 'node:path';
import { readJson } from './read-json.js';
import { filesAt } from './source-files.js';

const EMPTY = 'DatabaseSchema.empty()';
const SQL_PLACES = [
  'schema.sql',
  'db/schema.sql',
  'database/schema.sql',
  'sql/schema.sql',
  'db/migrations',
  'database/migrations',
  'migrations',
  'sql',
  'db',
];

/** What a project's dependencies say about its data. */
export interface Detected {
  name: string;
  /** The value for `databaseSchema`. TypeORM needs none. */
  schema?: string;
  /** The value cannot be told from the project, and is right only for an app that makes its own tables. */
  isGuess?: boolean;
}

/** The file or the folder that most likely has the schema as SQL, by its path from `root`. */
export function findSql(root: string, folders: string[]): string | undefined {
  const found = folders
    .flatMap((folder) => SQL_PLACES.map((place) => join(folder, place)))
    .find((path) => existsSync(path) && filesAt(path).some((file) => file.endsWith('.sql')));
  return found && posix.normalize(relative(root, found).replaceAll('\\', '/'));
}

/** `folders`: where the app's files may be, the nearest first. Paths in the result are from `root`. */
export function detectOrm(
  has: (name: string) => boolean,
  root: string,
  folders: string[],
): Detected | undefined {
  const find = (names: string[]): string | undefined => {
    const found = folders.flatMap((folder) => names.map((name) => join(folder, name))).find(existsSync);
    return found && posix.normalize(relative(root, found).replaceAll('\\', '/'));
  };
  const argument = (name: string): string => {
    const found = find([name]);
    return found && found !== name ? `'${found}'` : '';
  };
  if (has('@mikro-orm/mongodb')) return undefined;
  if (has('@nestjs/typeorm')) return { name: 'TypeORM' };
  if (has('@prisma/client') || has('prisma'))
    return { name: 'Prisma', schema: `DatabaseSchema.prisma(${argument('prisma')})` };
  if (has('drizzle-orm'))
    return { name: 'Drizzle', schema: `DatabaseSchema.drizzle(${argument('drizzle')})` };
  if (has('@mikro-orm/core')) return { name: 'MikroORM', schema: 'DatabaseSchema.mikroOrm()' };
  if (has('typeorm')) return { name: 'TypeORM' };
  const name = Object.entries({
    kysely: 'Kysely',
    knex: 'Knex',
    sequelize: 'Sequelize',
    pg: 'pg',
    mysql2: 'mysql2',
    postgres: 'postgres.js',
    mariadb: 'mariadb',
  }).find(([each]) => has(each))?.[1];
  const path = findSql(root, folders);
  return name === undefined
    ? undefined
    : { name, schema: path ? `DatabaseSchema.sql('${path}')` : EMPTY, isGuess: !path };
}

/** The setting that the project in the working folder most likely needs. */
export function schemaLineFor(): string {
  const manifest = readJson<Record<string, object>>('package.json');
  const has = (name: string): boolean =>
    !name.includes('typeorm') && name in { ...manifest?.dependencies, ...manifest?.devDependencies };
  return detectOrm(has, '.', ['.'])?.schema ?? EMPTY;
}
