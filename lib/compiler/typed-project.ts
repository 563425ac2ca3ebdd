import { isBuiltin } from 'node:module';
import { dirname } from 'node:path';
import type { Build } from './build.js';
import { hashOf, keep, kept, remembered } from './cache.js';
import { isTestFile, type Output, type Target } from './output.js';
import { isInPackage } from './resolve.js';
import { withSameTypes } from './same-types.js';
import { mappedTo } from './source-map.js';
import type { Source, Sources } from './sources.js';
import { TypeInputs } from './type-inputs.js';
import { rootFilesOf } from './typescript-settings.js';
import { TypeScriptBuild, type Project } from './with-typescript.js';

interface Kept extends Output {
  /** The last result of the compiler with types, and what it was made from. */
  typed: { outlines: string; program: string; ambientEnums: string[]; source: string; code: string };
}

function hashesOf(files: Map<string, Source>, { isWhole }: { isWhole: boolean }): string[] {
  const all = [...files.values()];
  const usesBodies = isWhole || all.some(({ looksIntoBodies }) => looksIntoBodies);
  return all.map(({ hash, contentHash }) => (usesBodies ? contentHash : hash));
}

const mentionsAny = (source: string, names: string[]): boolean => names.some((name) => source.includes(name));

/** The files of one build that TypeScript compiles for one target. A result from the cache does not load it. */
export class TypedProject implements Project {
  readonly typeInputs: TypeInputs;
  readonly #name: string;
  #roots: string[] | undefined;
  #globals: string | undefined;
  #loaded: TypeScriptBuild | undefined;

  constructor(
    readonly build: Build,
    readonly typescript: string,
    readonly sources: Sources,
    private readonly target: Target,
  ) {
    this.#name = JSON.stringify([build.root, build.tsconfig, target]);
    this.typeInputs = new TypeInputs(`types ${this.#name}`);
  }

  roots(): string[] {
    return (this.#roots ??= rootFilesOf(this.build, this.typescript));
  }

  get #compiler(): TypeScriptBuild {
    return (this.#loaded ??= new TypeScriptBuild(this, this.target));
  }

  compile(file: string): Output {
    const source = this.sources.textOf(file);
    const name = JSON.stringify([file, this.target]);
    if (this.#needsTypes(file, source)) return this.#withTypes(name, file, source);
    return remembered(`untyped ${name}`, hashOf(this.build.key + source), () =>
      mappedTo(file, source, this.#compiler.transpile(file, source)),
    );
  }

  /** Most test files do not, which spares the seconds of a program after an edit to one. */
  #needsTypes(file: string, source: string): boolean {
    if (this.build.isIsolated || isInPackage(file) || file.endsWith('.jsx')) return false;
    if (!isTestFile(file) || /(^|[\s(,])@[A-Z]/.test(source)) return true;
    const { enumSources } = this.sources.get(file, this.typescript);
    return enumSources.some((name) => name === '' || this.#mayGiveAmbientEnum(name, file, source));
  }

  #mayGiveAmbientEnum(name: string, file: string, source: string): boolean {
    if (isBuiltin(name)) return false;
    const own = this.sources.resolve(name, file);
    if (own)
      return [...this.sources.reachedFrom([own], this.typescript).values()].some(
        (each) => each.hasAmbientEnum,
      );
    const folder = name.startsWith('.') ? dirname(file) : this.build.root;
    const enums = remembered(JSON.stringify(['enums', name, folder]), this.build.key, (inputs) =>
      this.#compiler.ambientEnumsIn(name, folder, inputs),
    );
    return mentionsAny(source, enums);
  }

  /** A hash of all in the project that a file's types may come from. A compiler plugin reads whole files. */
  #outlinesFor(file: string): string {
    const { sources, typescript, build } = this;
    if (!this.#globals) {
      const globals = this.roots().filter((each) => sources.get(each, typescript).isGlobal);
      this.#globals = hashOf(hashesOf(sources.reachedFrom(globals, typescript), { isWhole: false }).join());
    }
    const imported = hashesOf(sources.reachedFrom([file], typescript), { isWhole: build.plugins.length > 0 });
    return hashOf([build.key, this.#globals, ...imported].join());
  }

  #withTypes(name: string, file: string, source: string): Output {
    const outlines = this.#outlinesFor(file);
    const key = hashOf(source);
    const entry = kept<Kept>(name);
    const { typed } = entry?.value ?? {};
    const hasSameTypes = typed?.outlines === outlines && this.typeInputs.areUnchanged(typed.program);
    if (hasSameTypes && entry?.key === key) return entry.value;
    const quick =
      hasSameTypes &&
      !mentionsAny(source, typed.ambientEnums) &&
      withSameTypes(typed, source, (text) => this.#compiler.transpile(file, text));
    const value = quick
      ? { ...mappedTo(file, source, quick), typed }
      : this.#compiled(file, source, outlines);
    keep(name, { key, value });
    return value;
  }

  #compiled(file: string, source: string, outlines: string): Kept {
    const { program, ambientEnums, ...output } = this.#compiler.compile(file);
    const typed = { outlines, program, ambientEnums: [...new Set(ambientEnums)], source, code: output.code };
    return { ...mappedTo(file, source, output), typed };
  }
}
