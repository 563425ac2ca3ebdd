// What a result was made from, as it was observed, so that a cache can tell whether the result still holds.
import { createHash } from 'node:crypto';
import { readdirSync, readFileSync, realpathSync, statSync, type Stats } from 'node:fs';
import { dirname } from 'node:path';

type Question = 'content' | 'kind' | 'target' | 'names';

/** What the file system has answered about a path. While the stamp is the same, it would answer the same. */
export type Observation = [question: Question, path: string, answer: string, stamp: string];

const MISSING = '';
/** No file system gives this answer. */
const UNSTEADY = '?';
/** The coarsest clock of a file system. A second write within one tick leaves the times as they are. */
const TICK_MS = 2000;

const hashOf = (content: Buffer | string): string => createHash('sha1').update(content).digest('base64url');

function orNothing<T>(look: () => T): T | undefined {
  try {
    return look();
  } catch {
    return undefined;
  }
}

const statOf = (path: string): Stats | undefined =>
  orNothing(() => statSync(path, { throwIfNoEntry: false }));

/** Empty for a path that is missing, or too fresh to be told from its next version. */
function stampOf(path: string): string {
  const stats = statOf(path);
  if (!stats || Date.now() - stats.ctimeMs < TICK_MS) return '';
  return `${stats.ino} ${stats.size} ${stats.mtimeMs} ${stats.ctimeMs}`;
}

function kindOf(path: string): 'file' | 'folder' | typeof MISSING {
  const stats = statOf(path);
  if (!stats) return MISSING;
  return stats.isDirectory() ? 'folder' : 'file';
}

const namesIn = (folder: string): string[] | undefined =>
  orNothing(() => readdirSync(folder, { withFileTypes: true }))
    ?.map((entry) => (entry.isDirectory() ? `${entry.name}/` : entry.name))
    .toSorted();

const answerFor = (content: Buffer | string[] | undefined): string =>
  content ? hashOf(Array.isArray(content) ? content.join('\n') : content) : MISSING;

/** How to ask each question, and the path whose stamp changes with the answer. */
const QUESTIONS: Record<Question, { ask(path: string): string; stamped(path: string): string }> = {
  content: { ask: (path) => answerFor(orNothing(() => readFileSync(path))), stamped: (path) => path },
  names: { ask: (path) => answerFor(namesIn(path)), stamped: (path) => path },
  kind: { ask: kindOf, stamped: dirname },
  target: { ask: (path) => orNothing(() => realpathSync.native(path)) ?? path, stamped: (path) => path },
};

/** Reads the file system for a piece of work, and records what it has found, and what it has not. */
export class Inputs {
  readonly #seen = new Map<string, Observation>();

  #note(question: Question, path: string, answer: string, stamp: string): void {
    const key = `${question} ${path}`;
    const isSteady = (this.#seen.get(key)?.[2] ?? answer) === answer;
    this.#seen.set(key, isSteady ? [question, path, answer, stamp] : [question, path, UNSTEADY, '']);
  }

  read(file: string): Buffer | undefined {
    const stamp = stampOf(file);
    const content = orNothing(() => readFileSync(file));
    this.#note('content', file, answerFor(content), stamp);
    return content;
  }

  /** For a file that something else has read. */
  used(file: string, content: Buffer): void {
    this.#note('content', file, answerFor(content), '');
  }

  /** The names in a folder. That of a folder ends with a slash. */
  list(folder: string): string[] {
    const stamp = stampOf(folder);
    const names = namesIn(folder);
    this.#note('names', folder, answerFor(names), stamp);
    return names ?? [];
  }

  isFile(path: string): boolean {
    const stamp = stampOf(dirname(path));
    const kind = kindOf(path);
    this.#note('kind', path, kind, stamp);
    return kind === 'file';
  }

  /** A folder that exists is not recorded: what is then looked for in it is. */
  isFolder(path: string): boolean {
    const stamp = stampOf(dirname(path));
    const kind = kindOf(path);
    if (kind !== 'folder') this.#note('kind', path, kind, stamp);
    return kind === 'folder';
  }

  realPath(path: string): string {
    const stamp = stampOf(path);
    const target = QUESTIONS.target.ask(path);
    if (target !== path) this.#note('target', path, target, stamp);
    return target;
  }

  get observations(): Observation[] {
    const isImplied = ([question, path, answer]: Observation): boolean =>
      question === 'kind' && answer === 'file' && this.#seen.has(`content ${path}`);
    return [...this.#seen.values()].filter((each) => !isImplied(each));
  }
}

/** The same for the same answers, whenever they were given. */
export const digestOf = (observations: Observation[]): string =>
  hashOf(
    observations
      .map((each) => each.slice(0, 3).join(' '))
      .toSorted()
      .join('\n'),
  );

/**
 * Undefined if any answer has changed. Otherwise the observations: the same list, or one with newer stamps,
 * which makes the next check quicker if it is kept.
 */
export function rechecked(observations: Observation[]): Observation[] | undefined {
  const stamps = new Map<string, string>();
  let current = observations;
  for (const [at, [question, path, answer, stamp]] of observations.entries()) {
    const { ask, stamped } = QUESTIONS[question];
    const witness = stamped(path);
    const now = stamps.get(witness) ?? stampOf(witness);
    stamps.set(witness, now);
    if (now && now === stamp) continue;
    if (ask(path) !== answer) return undefined;
    if (!now) continue;
    if (current === observations) current = [...observations];
    current[at] = [question, path, answer, now];
  }
  return current;
}
