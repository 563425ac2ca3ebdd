// TypeScript could read these files, but loading it takes longer than a run that has nothing to compile.
import { statSync } from 'node:fs';
import { isAbsolute } from 'node:path';
import { createPathsMatcher, parseTsconfig, type TsConfigJsonResolved } from 'get-tsconfig';
import { parse, printParseErrorCode, type ParseError } from 'jsonc-parser';
import { messageOf, TestbedError } from '../core/errors.js';
import { readText } from '../project/read-text.js';

export type CompilerOptions = NonNullable<TsConfigJsonResolved['compilerOptions']>;

/** A tsconfig with all that it inherits. Its paths are from its own folder. */
export interface Tsconfig {
  file: string;
  config: TsConfigJsonResolved;
  /** The JSON of each file that it was read from, so that TypeScript can be given the same. */
  texts: Record<string, string>;
}

export const isFile = (path: string): boolean => {
  try {
    return !!statSync(path, { throwIfNoEntry: false })?.isFile();
  } catch {
    return false; // A part of the path is a file.
  }
};

const unreadable = (file: string, reason: string): TestbedError =>
  new TestbedError(`cannot read ${file}: ${reason}. Correct it, and run this again.`);

/** A JSON file that may have comments and last commas. */
export function readSettings<T>(file: string): Partial<T> {
  const text = readText(file);
  const errors: ParseError[] = [];
  const settings = parse(text, errors, { allowTrailingComma: true, allowEmptyContent: true });
  const [first] = errors;
  if (!first) return settings ?? {};
  const line = text.slice(0, first.offset).split('\n').length;
  throw unreadable(file, `${printParseErrorCode(first.error)} in line ${line}`);
}

/** get-tsconfig asks its cache before the disk. By itself it would misread UTF-16, and pass over bad syntax. */
class SettingsFiles extends Map<string, string> {
  readonly texts: Record<string, string> = {};

  constructor(private readonly missingParents: string[]) {
    super();
  }

  override get(call: string): string | undefined {
    const file = /^readFileSync:(.*):utf8$/.exec(call)?.[1];
    if (!file || file.endsWith('package.json')) return super.get(call);
    const settings = readSettings<{ extends: string | string[] }>(file);
    const parents = [settings.extends ?? []].flat();
    this.texts[file] = JSON.stringify(settings);
    return JSON.stringify({
      ...settings,
      extends: parents.filter((name) => !this.missingParents.includes(name)),
    });
  }
}

/** As TypeScript does, it goes on without a parent that is missing: `init` may run before the install. */
export function readTsconfig(file: string, missingParents: string[] = []): Tsconfig {
  const files = new SettingsFiles(missingParents);
  try {
    return { file, config: parseTsconfig(file, files), texts: files.texts };
  } catch (error) {
    const missing = /^File '(.*)' not found\.$/.exec(messageOf(error))?.[1];
    if (missing !== undefined) return readTsconfig(file, [...missingParents, missing]);
    // get-tsconfig hides why it could not read a file, which reading it again tells.
    readSettings(/^Cannot resolve tsconfig at path: (.*)/.exec(messageOf(error))?.[1] ?? file);
    throw unreadable(file, messageOf(error));
  }
}

/** The function from the name in an import to the paths that `paths` and `baseUrl` give for it. */
export function aliasesOf({ file, config }: Omit<Tsconfig, 'texts'>): (name: string) => string[] {
  const options = config.compilerOptions ?? {};
  // Without `baseUrl`, get-tsconfig refuses a target that has no leading dot, which the Nest CLI takes.
  const dotted = (target: string): string => (isAbsolute(target) ? target : `./${target}`);
  try {
    const paths = Object.entries(options.paths ?? {}).map(([name, targets]) => [name, targets.map(dotted)]);
    const compilerOptions = { ...options, paths: Object.fromEntries(paths) };
    return createPathsMatcher({ path: file, config: { compilerOptions } }) ?? ((): string[] => []);
  } catch (error) {
    throw unreadable(file, messageOf(error));
  }
}
