import { existsSync } from 'node:fs';
import { relative, resolve } from 'node:path';
import type { DataSourceOptions } from '../../../internals/typeorm-types.js';

const BUILT = /^(?:dist|build)\/(?:src\/)?/;

/** The glob that finds in the sources what this one finds in the build. */
function inSources(glob: string): string {
  const typed = glob.replace(/\.js$|\{\.js\}$/, '.{js,ts}');
  const path = relative('.', resolve(typed)).replaceAll('\\', '/');
  if (!BUILT.test(path)) return typed;
  const rest = path.replace(BUILT, '');
  const first = rest.split('/')[0]!;
  // A build that takes in more than src/ keeps the folders that are beside it.
  return existsSync(first) && !existsSync(`src/${first}`) ? rest : `src/${rest}`;
}

/** The options of an app that runs from its sources, where its globs are written for its build. */
export function withSourceGlobs(options: DataSourceOptions): DataSourceOptions {
  const lists = (['entities', 'subscribers', 'migrations'] as const).flatMap((key) => {
    const list: unknown[] = Object.values(options[key] ?? {});
    return options[key]
      ? [[key, list.map((each) => (typeof each === 'string' ? inSources(each) : each))]]
      : [];
  });
  return { ...options, ...Object.fromEntries(lists) };
}
