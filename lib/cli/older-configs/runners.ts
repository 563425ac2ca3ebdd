import { readFileSync } from 'node:fs';
import { join, posix } from 'node:path';
import { readJson } from '../../project/read-json.js';
import { scriptsOf } from '../../project/scripts.js';
import type { App } from '../apps.js';
import { propertiesNamed, stringsIn, withoutComments } from '../code-text.js';
import { namesIn, type Source } from '../files.js';
import { matchesGlob } from './glob.js';

/** Whether a runner would take a file, given by its path from the project's folder, for a test. */
type Finder = (path: string) => boolean;

const byGlob =
  (folder: string, glob: string): Finder =>
  (path) =>
    matchesGlob(path, posix.join(folder, glob));

const stringsOf = (name: string, code: string): string[] => propertiesNamed(name, code).flatMap(stringsIn);

function ofJest({ path: file, text }: Source): Finder[] {
  const rootDir = posix.join(posix.dirname(file), stringsOf('rootDir', text)[0] ?? '.');
  const fromRoot = (setting: string): string => setting.replace(/^<rootDir>\/?/, '');
  const roots = stringsOf('roots', text).map(fromRoot);
  const isSearched: Finder = (path) =>
    (roots.length > 0 ? roots : ['.']).some((root) => byGlob(posix.join(rootDir, root), '**')(path));
  const finders = [
    ...stringsOf('testMatch', text).map((glob) => byGlob(rootDir, fromRoot(glob))),
    ...stringsOf('testRegex', text).map((pattern) => (path: string) => new RegExp(pattern).test(`/${path}`)),
  ];
  return finders.map((finds) => (path) => isSearched(path) && finds(path));
}

function ofVitest({ path: file, text }: Source): Finder[] {
  const forTests = propertiesNamed('coverage', text).reduce((rest, block) => rest.replace(block, ''), text);
  // The root is the working folder, unless the config makes it its own.
  return stringsOf('include', forTests).flatMap((glob) =>
    ['.', posix.dirname(file)].map((folder) => byGlob(folder, glob)),
  );
}

/** Mocha searches a folder, by default test/, for files with the extensions that it is given. */
function ofMocha(settings: string): Finder[] {
  const words = settings.split(/[\s'"=[\]]+/).map((word) => word.replace(/,$/, ''));
  const globs = words.filter((word) => word.includes('*'));
  const searchesFolder = globs.length === 0 && words.some((word) => /(^|,)\.?ts(,|$)/.test(word));
  return (searchesFolder ? ['test/**/*.ts'] : globs).map((glob) => byGlob('.', glob));
}

const NODE_DEFAULTS = ['**/test/**/*.{ts,mts}', '**/*{.,-,_}test.ts'];

function ofCommand(command: string): Finder[] {
  if (/\bmocha\b/.test(command)) return ofMocha(command);
  const words = command.trim().split(/['"]*\s+['"]*|['"]$/);
  const inline = /--testRegex[= ]['"]?([^\s'"]+)/.exec(command)?.[1];
  if (inline) return [(path) => new RegExp(inline).test(`/${path}`)];
  if (!words.some((word) => /^(--test|--testMatch|tap|tape|ava)$/.test(word))) return [];
  const named = words.filter(
    (word, at) => /\*|\.[cm]?[jt]s$/.test(word) && !/^(-r|--(import|require))$/.test(words[at - 1] ?? ''),
  );
  return (named.length > 0 ? named : NODE_DEFAULTS).map((glob) => byGlob('.', glob));
}

const CONFIGS: Array<[name: RegExp, finders: (config: Source) => Finder[]]> = [
  [/^jest(?!-testbed).*\.(json|[cm]?[jt]s)$/, ofJest],
  [/^vite(?!st-testbed).*\.[cm]?[jt]s$/, ofVitest],
  [/^\.mocharc/, ({ text }) => ofMocha(text)],
];

/**
 * Whether one of the project's own test commands would run a file. What they exclude is not read, as a
 * needless yes only puts our files in another folder.
 */
export function olderRunnersOf({ root, folder }: App): Finder {
  const places = new Set(['.', folder].flatMap((each) => [each, posix.join(each, 'test')]));
  const inFiles = [...places].flatMap((place) =>
    namesIn(join(root, place), 'files').flatMap((name) => {
      const path = posix.join(place, name);
      const findersOf = CONFIGS.find(([pattern]) => pattern.test(name))?.[1];
      return findersOf?.({ path, text: withoutComments(readFileSync(join(root, path), 'utf8')) }) ?? [];
    }),
  );
  const { jest = {}, mocha = {} } = readJson<Record<string, object>>(join(root, 'package.json')) ?? {};
  const finders = [
    ...inFiles,
    ...ofJest({ path: 'package.json', text: JSON.stringify(jest) }),
    ...ofMocha(JSON.stringify(mocha)),
    ...Object.values(scriptsOf(root))
      .flatMap((script) => String(script).split(/&&|\|\||;/))
      .filter((command) => !command.includes('nest-testbed'))
      .flatMap(ofCommand),
  ];
  return (path) => finders.some((finds) => finds(path));
}
