import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { usesExtension } from '../servers/postgres-extensions.js';
import { foldersUnder, namesIn, repositoryOf } from './files.js';
import type { Project } from './project.js';

const CREATES = /\bcreate extension (?:if not exists )?[\\"']*([\w-]+)/gi;
const MAY_CREATE = /\.(sql|sh|ya?ml|[cm]?[jt]s)$/;
const OF_MIGRATIONS = /(^|\/)(migrations?|drizzle)(\/|$)/i;

const createdIn = (text: string): string[] => Array.from(text.matchAll(CREATES), ([, name = '']) => name);

/** The PostgreSQL extensions that the migrations use, and that only a script outside them creates. */
export function extensionsFor({ root, clients, orm }: Project): string[] {
  if (!clients.postgres || !orm) return [];
  const textsIn = (top: string, folders: string[]): string[] =>
    folders.flatMap((folder) =>
      namesIn(join(top, folder), 'files')
        .filter((name) => MAY_CREATE.test(name))
        .map((name) => readFileSync(join(top, folder, name), 'utf8')),
    );
  const migrations = textsIn(
    root,
    foldersUnder(root, '.', 6).filter((folder) => OF_MIGRATIONS.test(folder)),
  ).join('\n');
  const repository = repositoryOf(root);
  const elsewhere = textsIn(repository, foldersUnder(repository, '.', 3)).flatMap(createdIn);
  const byMigrations = createdIn(migrations);
  return [...new Set(elsewhere)].filter(
    (name) => !byMigrations.includes(name) && usesExtension(migrations, name),
  );
}
