import { dirname } from 'node:path';
import { readFileSync } from 'node:fs';
import { buildOf, type Build } from './build.js';
import { hashOf, remembered } from './cache.js';
import { outlineOf, type Outline } from './outline.js';
import type { Output, Target } from './output.js';
import { resolveSource } from './resolve.js';
import { withSameTypes } from './same-types.js';
import { compileWithSwc } from './with-swc.js';
import { loadTypeScript, TypeScriptBuild } from './with-typescript.js';

export const needsCompiling = (file: string): boolean => /\.([cm]?tsx?|jsx)$/.test(file);

interface Kept extends Output {
  /** The last result of the compiler with types, and a hash of the outlines that it was made from. */
  typed?: { outlines: string; source: string; code: string };
}

/** Compiles TypeScript as the project's own build does. It takes the files to stay as they are while it lives. */
export class Compiler {
  readonly #files = new Map<string, { hash: string; outline: Outline; imports: string[] }>();
  readonly #builds = new Map<string, TypeScriptBuild>();

  compile(file: string, source: string, target: Target): Output {
    const build = buildOf(dirname(file));
    const outlines = hashOf(JSON.stringify([build, build.swc ? [] : this.#outlinesFrom(file, build)]));
    const { code, map } = remembered<Kept>(
      JSON.stringify([file, target]),
      hashOf(outlines + source),
      (outdated) => {
        const made: Kept = build.swc
          ? compileWithSwc(file, source, build, target)
          : this.#withTypeScript(file, source, target, outlines, outdated);
        return {
          typed: made.typed,
          code: made.code.replace(/\n\/\/# sourceMappingURL=.*\s*$/, '\n'),
          map:
            made.map &&
            JSON.stringify({ ...JSON.parse(made.map), file, sources: [file], sourcesContent: [source] }),
        };
      },
    );
    return { code, map };
  }

  #withTypeScript(
    file: string,
    source: string,
    target: Target,
    outlines: string,
    { typed }: Partial<Kept> = {},
  ): Kept {
    const build = buildOf(dirname(file));
    const key = JSON.stringify([build, target]);
    if (!this.#builds.has(key)) this.#builds.set(key, new TypeScriptBuild(build, target));
    const compiler = this.#builds.get(key)!;
    const quick =
      typed?.outlines === outlines && withSameTypes(typed, source, (text) => compiler.transpile(file, text));
    if (quick) return { ...quick, typed };
    const output = compiler.compile(file, source);
    return { ...output, typed: { outlines, source, code: output.code } };
  }

  /** The hashes of all that a file's types may come from in the project. A compiler plugin reads whole files. */
  #outlinesFrom(file: string, build: Build): string[] {
    const reached = new Set([file]);
    for (const each of reached) for (const next of this.#read(each, build).imports) reached.add(next);
    const files = Array.from(reached, (each) => this.#read(each, build));
    const isWhole = build.plugins.length > 0 || files.some(({ outline }) => outline.looksIntoBodies);
    return files.map(({ hash, outline }) => (isWhole ? hash : outline.hash));
  }

  #read(file: string, { typescript }: Build): { hash: string; outline: Outline; imports: string[] } {
    if (!this.#files.has(file)) {
      const text = readFileSync(file, 'utf8');
      const hash = hashOf(text);
      const outline = remembered(file, hash, () => outlineOf(loadTypeScript(typescript!), file, text));
      const imports = outline.imports.flatMap((name) => resolveSource(name, dirname(file)) ?? []);
      this.#files.set(file, { hash, outline, imports: imports.filter(needsCompiling) });
    }
    return this.#files.get(file)!;
  }
}
