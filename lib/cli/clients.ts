import type { Detected } from '../project/detect-orm.js';
import type { PrismaProject } from '../project/prisma-project.js';

const POSTGRES = ['pg', '@prisma/adapter-pg', '@mikro-orm/postgresql', 'postgres'];
const MYSQL = [
  'mysql2',
  'mysql',
  'mariadb',
  '@prisma/adapter-mariadb',
  '@mikro-orm/mysql',
  '@mikro-orm/mariadb',
];

/** How a project reaches its database. */
export interface Clients {
  postgres: boolean;
  mysql: boolean;
  /** The variable that has the URL, if the client connects by itself. */
  urlVariable: string | undefined;
}

export function clientsOf(
  orm: Detected | undefined,
  prisma: PrismaProject | undefined,
  has: (name: string) => boolean,
): Clients {
  const isPrisma = orm?.name === 'Prisma';
  const provider = prisma?.provider ?? '';
  const byItself = isPrisma
    ? !has('@prisma/adapter-pg')
    : !!orm?.schema && orm.name !== 'MikroORM' && (has('postgres') || has('mariadb'));
  const variable = prisma?.urlVariable ?? 'DATABASE_URL';
  return {
    postgres: provider.startsWith('postgres') || POSTGRES.some(has),
    mysql: provider === 'mysql' || MYSQL.some(has),
    urlVariable: byItself ? variable : undefined,
  };
}
