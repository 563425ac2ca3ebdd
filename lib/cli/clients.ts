import { join } from 'node:path';
import { readText } from '../core/read-text.js';
import type { Detected } from '../project/detect-orm.js';
import { foldersUnder, namesIn } from './files.js';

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

/** The inside of the first `datasource` block under one of the folders. */
function prismaDatasource(root: string, folders: string[]): string {
  for (const folder of folders.flatMap((each) => foldersUnder(root, each, 4))) {
    for (const name of namesIn(join(root, folder), 'files')) {
      if (!name.endsWith('.prisma')) continue;
      const text = readText(join(root, folder, name)).replace(/^\s*\/\/.*/gm, '');
      const block = /^\s*datasource\s+\w+\s*\{([^}]*)/m.exec(text)?.[1];
      if (block) return block;
    }
  }
  return '';
}

export function clientsOf(
  root: string,
  app: string,
  orm: Detected | undefined,
  has: (name: string) => boolean,
): Clients {
  const isPrisma = orm?.name === 'Prisma';
  const datasource = isPrisma ? prismaDatasource(root, [app, '.']) : '';
  const provider = /\bprovider\s*=\s*"(\w+)"/.exec(datasource)?.[1] ?? '';
  const byItself = isPrisma
    ? !has('@prisma/adapter-pg')
    : !!orm?.schema && orm.name !== 'MikroORM' && (has('postgres') || has('mariadb'));
  const variable = /\burl\s*=\s*env\(\s*"(\w+)"/.exec(datasource)?.[1] ?? 'DATABASE_URL';
  return {
    postgres: provider.startsWith('postgres') || POSTGRES.some(has),
    mysql: provider === 'mysql' || MYSQL.some(has),
    urlVariable: byItself ? variable : undefined,
  };
}
