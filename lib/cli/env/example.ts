import { existsSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { readEnvFile } from '../../app/env-file.js';
import { findUp } from '../../project/installed.js';
import { namesIn, repositoryOf } from '../files.js';

const EXAMPLE = /^(?=.*(^|[._-])env([._-]|$)).*(^|[._-])(example|sample|template|dist|defaults?)([._-]|$)/i;
const CODE = /\.([cm]?[jt]s|json|md|ya?ml)$/;

/** Of several examples, the one for tests or for a SQL database, and not the one for a deployment. */
const rankOf = (name: string): number =>
  (/test|relational|postgres|sql/i.test(name) ? -100 : 0) +
  (/docker|prod|stag/i.test(name) ? 100 : 0) +
  name.length;

/** The app's folder, the package's, and those of the workspace and the repository above that. */
function placesOf(root: string, folder: string): string[] {
  const lock = findUp(['package-lock.json', 'pnpm-lock.yaml', 'yarn.lock', 'bun.lock', '.git'], root);
  const own = [join(root, folder), root].flatMap((each) => [each, join(each, 'config'), join(each, 'env')]);
  const workspace = lock && existsSync(join(dirname(lock), 'package.json')) ? [dirname(lock)] : [];
  return [...own, ...workspace, repositoryOf(root)];
}

/** The file in which a project shows its variables, with their values as it has them. */
export function exampleOf(
  root: string,
  folder: string,
): { path: string; values: Record<string, string> } | undefined {
  const [path] = placesOf(root, folder).flatMap((place) =>
    // A link is left out, as it may lead to .env.
    namesIn(place, 'files')
      .filter((name) => EXAMPLE.test(name) && !CODE.test(name))
      .toSorted((a, b) => rankOf(a) - rankOf(b))
      .map((name) => join(place, name)),
  );
  return path === undefined ? undefined : { path, values: readEnvFile(path) };
}
