import { readFileSync } from 'node:fs';
import { dirname } from 'node:path';
import { hashOf, remembered } from './cache.js';
import { outlineOf, type Outline } from './outline.js';
import { needsCompiling } from './output.js';
import { resolveSource } from './resolve.js';
import { isFile } from './tsconfig.js';
import { loadTypeScript } from './typescript-settings.js';

export interface Source extends Outline {
  /** Of the whole file. */
  contentHash: string;
  /** The files of the project that it imports. */
  importedFiles: string[];
}

/** TypeScript also reads UTF-16. */
export function textFrom(content: Buffer): string {
  if (content[0] === 0xff && content[1] === 0xfe) return content.toString('utf16le');
  return content.toString();
}

/**
 * The files of the project, each read once. The keys of the cache and the compiler both read them here, so a file
 * that is saved during a run cannot leave old code under the key of its new text.
 */
export class Sources {
  readonly #contents = new Map<string, Buffer | undefined>();
  readonly #outlined = new Map<string, Source>();
  readonly #resolved = new Map<string, string | undefined>();

  contentOf(file: string): Buffer | undefined {
    if (!this.#contents.has(file)) this.#contents.set(file, isFile(file) ? readFileSync(file) : undefined);
    return this.#contents.get(file);
  }

  textOf(file: string): string {
    return textFrom(this.contentOf(file) ?? Buffer.alloc(0));
  }

  /** Takes the text that a runner has for a file. Says whether that replaces one which may have been used. */
  update(file: string, text: string): boolean {
    const wasRead = this.#contents.has(file);
    // The runner has read a file in UTF-16 as UTF-8.
    if ((wasRead || text.includes('\0')) && this.contentOf(file)?.toString() === text) return false;
    this.#contents.set(file, Buffer.from(text));
    this.#outlined.delete(file);
    return wasRead;
  }

  /** The TypeScript or JSON file of the project that an import means. */
  resolve(name: string, importer: string): string | undefined {
    const key = `${dirname(importer)}\0${name}`;
    if (!this.#resolved.has(key)) {
      const file = resolveSource(name, dirname(importer));
      this.#resolved.set(key, file && (needsCompiling(file) || file.endsWith('.json')) ? file : undefined);
    }
    return this.#resolved.get(key);
  }

  /** `typescript` is the folder of the package that parses it. */
  get(file: string, typescript: string): Source {
    const known = this.#outlined.get(file);
    if (known) return known;
    const contentHash = hashOf(this.contentOf(file) ?? '');
    const outline = remembered(file, contentHash, () => {
      const isCode = needsCompiling(file);
      const made = outlineOf(loadTypeScript(typescript), file, isCode ? this.textOf(file) : 'export {};');
      return isCode ? made : { ...made, hash: contentHash };
    });
    const importedFiles = outline.imports.flatMap((name) => this.resolve(name, file) ?? []);
    const source = { ...outline, contentHash, importedFiles };
    this.#outlined.set(file, source);
    return source;
  }

  /** These files, and all of the project that they import, directly or not. */
  reachedFrom(files: string[], typescript: string): Map<string, Source> {
    const reached = new Map(files.map((file) => [file, this.get(file, typescript)]));
    for (const { importedFiles } of reached.values())
      for (const next of importedFiles) if (!reached.has(next)) reached.set(next, this.get(next, typescript));
    return reached;
  }
}
