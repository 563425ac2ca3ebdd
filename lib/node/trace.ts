import { isAbsolute, relative } from 'node:path';
import { fileURLToPath } from 'node:url';
import { isLibraryFile, isUserFile } from './call-sites.js';

interface Frame {
  file: string;
  /** `:line:column`. */
  place: string;
}

/** Reads a line of a stack trace. A path may have brackets of its own, so only its end tells the two forms apart. */
export function frameOf(line: string): Frame {
  const form = line.endsWith(')') ? /^\s+at .*? \((.+?)(:\d+:\d+)\)$/ : /^\s+at (?:async )?(.+?)(:\d+:\d+)$/;
  const [, name = '', place = ''] = form.exec(line) ?? [];
  return { file: name.startsWith('file:') ? fileURLToPath(name) : name.replace(/\?.*/, ''), place };
}

/** Of a package's path only the end is shown, as pnpm's can fill two lines. */
const lineOf = (frame: Frame | undefined): string | undefined =>
  frame && relative('.', frame.file).replace(/^.*(?=node_modules[\\/])/, '') + frame.place;

export const NO_LINE = 'a line that the stack does not show';

/** The stack of the code that makes it. Taking one is cheap, as V8 formats it only when it is read. */
export class Trace {
  readonly #holder: Error;
  #frames: Frame[] | undefined;

  constructor(depth = 30) {
    const limit = Error.stackTraceLimit;
    Error.stackTraceLimit = depth;
    this.#holder = new Error('trace');
    Error.stackTraceLimit = limit;
  }

  /** Innermost first, without Node's frames and ours. */
  get #foreign(): Frame[] {
    return (this.#frames ??= String(this.#holder.stack)
      .split('\n')
      .flatMap((line) => {
        const { file, place } = frameOf(line);
        return isAbsolute(file) && !isLibraryFile(file) ? [{ file, place }] : [];
      }));
  }

  /** The file that made the call. */
  get caller(): string {
    return this.#foreign[0]?.file ?? '';
  }

  /** Whether a file whose path matches is on the stack. */
  passes(path: RegExp | string): boolean {
    const files = this.#foreign.map(({ file }) => file.replaceAll('\\', '/'));
    return files.some((file) => (typeof path === 'string' ? file.includes(path) : path.test(file)));
  }

  /** The innermost line of the user's code. */
  get userLine(): string | undefined {
    return lineOf(this.#foreign.find(({ file }) => isUserFile(file)));
  }

  /** The same, or else the outermost line of a package. */
  get knownLine(): string | undefined {
    return this.userLine ?? lineOf(this.#foreign.at(-1));
  }

  get line(): string {
    return this.knownLine ?? NO_LINE;
  }
}
