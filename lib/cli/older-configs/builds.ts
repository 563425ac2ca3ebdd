import { existsSync, readFileSync } from 'node:fs';
import { dirname, join, posix, resolve } from 'node:path';
import { buildOf } from '../../compiler/build.js';
import { readSettings } from '../../compiler/tsconfig.js';
import { findUp } from '../../project/installed.js';
import { scriptsOf } from '../../project/scripts.js';
import type { App } from '../apps.js';
import { pathFrom } from '../files.js';
import { matchesGlob } from './glob.js';

interface Tsconfig {
  extends: string | string[];
  compilerOptions: { outDir?: string };
  files: string[];
  include: string[];
  exclude: string[];
}

/** What a tsconfig has to exclude, so that its output stays as it is. */
export interface Exclusion {
  file: string;
  patterns: string[];
  /** The file with that change, if it can be made safely. */
  content: string | undefined;
}

/** The file that an `extends` names, by its path or in a package. */
function parentOf(name: string, folder: string): string[] {
  const files = name.endsWith('.json') ? [name] : [`${name}.json`, `${name}/tsconfig.json`];
  const found = name.startsWith('.')
    ? files.map((each) => resolve(folder, each)).find(existsSync)
    : findUp(
        files.map((each) => join('node_modules', each)),
        folder,
      );
  return found ? [found] : [];
}

/** A list of paths that a tsconfig has or inherits, from the folder `base`. */
function listOf(
  pick: (settings: Partial<Tsconfig>) => string | string[] | undefined,
  file: string,
  base = dirname(file),
  seen: string[] = [],
): string[] | undefined {
  const settings = readSettings<Tsconfig>(file);
  const own = pick(settings);
  if (own)
    return [own].flat().map((path) =>
      pathFrom(
        base,
        resolve(
          dirname(file),
          path.replace('${configDir}', () => base),
        ),
      ),
    );
  return [settings.extends ?? []]
    .flat()
    .flatMap((name) => parentOf(name, dirname(file)))
    .filter((parent) => !seen.includes(parent))
    .map((parent) => listOf(pick, parent, base, [...seen, file]))
    .findLast((list) => list !== undefined);
}

const covers = (patterns: string[], path: string): boolean =>
  patterns.some((pattern) => matchesGlob(path, pattern) || matchesGlob(path, posix.join(pattern, '**')));

/** Adds to the text, so that its comments and its layout stay. */
function withExcluded(text: string, added: string[], inForce: string[]): string | undefined {
  const list = (patterns: string[]): string => patterns.map((each) => JSON.stringify(each)).join(', ');
  const lists = [...text.matchAll(/(?<!\/\/.*)"exclude"\s*:\s*\[(\s*)(\]?)/g)];
  const [own] = lists;
  if (lists.length > 1 || text.includes('\0')) return undefined;
  if (own) {
    const [head, space = '', end] = own;
    const start = head.slice(0, head.length - (end ? 1 : 0));
    return text.replace(head, () => `${start}${list(added)}${end || `,${space || ' '}`}`);
  }
  const [head, space] = /^\s*\{(\s*)(?=["/])/m.exec(text) ?? [];
  return head && text.replace(head, () => `${head}"exclude": [${list([...inForce, ...added])}],${space}`);
}

function exclusionFor(file: string, ours: string[]): Exclusion[] {
  const include = listOf((each) => each.include, file) ?? (listOf((each) => each.files, file) ? [] : ['.']);
  // A list of its own takes the place of the default one.
  const exclude = listOf((each) => each.exclude, file) ?? [
    'node_modules',
    ...(listOf((each) => each.compilerOptions?.outDir, file) ?? []),
  ];
  const patterns = ours
    .map((path) => pathFrom(dirname(file), path))
    .filter((pattern) => {
      const example = pattern.replace('**/*', 'app');
      return covers(include, example) && !covers(exclude, example);
    });
  if (patterns.length === 0) return [];
  return [{ file, patterns, content: withExcluded(readFileSync(file, 'utf8'), patterns, exclude) }];
}

/** The tsconfig with which a command writes JavaScript, if it names one or has TypeScript's default. */
function tsconfigOf(command: string, root: string): string[] {
  const isTsc = /(^|\s)(tsc|tsgo)(\s|$)/.test(command);
  if ((!isTsc && !/\bnest (build|start)\b/.test(command)) || command.includes('--noEmit')) return [];
  const named = /\s(?:-p|--project|--path|-b|--build)[ =]['"]?([^\s'"-][^\s'"]*)/.exec(command)?.[1];
  if (!named && !isTsc) return [];
  return [named?.endsWith('.json') ? resolve(root, named) : resolve(root, named ?? '.', 'tsconfig.json')];
}

/** `ours`: the files of the tests, as paths or globs from the project's folder. */
export function exclusionsFor({ root, folder }: App, ours: string[]): Exclusion[] {
  const commands = Object.values(scriptsOf(root)).flatMap((script) => String(script).split(/&&|\|\||;/));
  const builtWith = [
    buildOf(join(root, folder)).tsconfig ?? [],
    ...commands.map((each) => tsconfigOf(each, root)),
  ];
  const paths = ours.map((path) => join(root, path));
  return [...new Set(builtWith.flat())]
    .filter((file) => existsSync(file) && !pathFrom(root, file).startsWith('..'))
    .flatMap((file) => exclusionFor(file, paths));
}
