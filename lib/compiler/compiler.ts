import { dirname } from 'node:path';
import { readFileSync } from 'node:fs';
import { buildOf, type Build } from './build.js';
import { hashOf, remembered } from './cache.js';
import type { Output, Target } from './output.js';
import { resolveSource } from './resolve.js';
import { compileWithSwc } from './with-swc.js';
import { loadTypeScript, TypeScriptBuild } from './with-typescript.js';

export const needsCompiling = (file: string): boolean => /\.([cm]?tsx?|jsx)$/.test(file);

/** Compiles TypeScript as the project's own build does. It takes the files to stay as they are while it lives. */
export class Compiler {
  readonly #files = new Map<string, { hash: string; imports: string[] }>();
  readonly #builds = new Map<string, TypeScriptBuild>();

  compile(file: string, source: string, target: Target): Output {
    const build = buildOf(dirname(file));
    const inputs = build.swc ? [] : this.#reachedFrom(file, build);
    const key = hashOf(JSON.stringify([build, source, inputs]));
    return remembered(JSON.stringify([file, target]), key, () => {
      const { code, map } = build.swc
        ? compileWithSwc(file, source, build, target)
        : this.#typeScript(build, target).compile(file, source);
      return {
        code: code.replace(/\n\/\/# sourceMappingURL=.*\s*$/, '\n'),
        map: map && JSON.stringify({ ...JSON.parse(map), file, sources: [file], sourcesContent: [source] }),
      };
    });
  }

  #typeScript(build: Build, target: Target): TypeScriptBuild {
    const key = JSON.stringify([build, target]);
    if (!this.#builds.has(key)) this.#builds.set(key, new TypeScriptBuild(build, target));
    return this.#builds.get(key)!;
  }

  /** The hashes of all files of the project that a file's types may come from. */
  #reachedFrom(file: string, build: Build): string[] {
    const reached = new Set([file]);
    for (const each of reached) for (const next of this.#read(each, build).imports) reached.add(next);
    return Array.from(reached, (each) => this.#read(each, build).hash);
  }

  #read(file: string, { typescript }: Build): { hash: string; imports: string[] } {
    if (!this.#files.has(file)) {
      const text = readFileSync(file, 'utf8');
      const hash = hashOf(text);
      const names = remembered(file, hash, () =>
        loadTypeScript(typescript!)
          .preProcessFile(text)
          .importedFiles.map(({ fileName }) => fileName),
      );
      const imports = names.flatMap((name) => resolveSource(name, dirname(file)) ?? []);
      this.#files.set(file, { hash, imports: imports.filter(needsCompiling) });
    }
    return this.#files.get(file)!;
  }
}
