import { readdirSync } from 'node:fs';
import { dirname, join, resolve } from 'node:path';
import type TypeScript from 'typescript';
import { Inputs } from '../node/inputs.js';
import { findUp } from '../project/installed.js';
import type { Build } from './build.js';
import { pluginFile, transformersOf } from './compiler-plugins.js';
import { hoistMocks } from './hoist-mocks.js';
import { observedProgram, type ObservedProgram } from './observed-program.js';
import { hasCoverageHint, isTestFile, needsCompiling, type Output, type Target } from './output.js';
import { isInPackage } from './resolve.js';
import type { Sources } from './sources.js';
import type { TypeInputs } from './type-inputs.js';
import { loadTypeScript, optionsOf } from './typescript-settings.js';

/** What the files of one build share. */
export interface Project {
  build: Build;
  /** The folder of its TypeScript. */
  typescript: string;
  /** The files that its tsconfig includes. */
  roots(): string[];
  sources: Sources;
  typeInputs: TypeInputs;
}

export interface TypedOutput extends Output {
  /** The name that `TypeInputs` has for the program. */
  program: string;
  /** The const enums of the program that have no object at run time. */
  ambientEnums: string[];
}

const ambientEnumsOf = (program: TypeScript.Program): string[] =>
  program
    .getSourceFiles()
    .filter(({ isDeclarationFile, text }) => isDeclarationFile && text.includes('const enum'))
    .flatMap(({ text }) => Array.from(text.matchAll(/\bconst enum ([\w$]+)/g), ([, name = '']) => name));

/** Compiles the files of one tsconfig, with the type information that decorator metadata and plugins need. */
export class TypeScriptBuild {
  readonly #ts: typeof TypeScript;
  readonly #options: TypeScript.CompilerOptions;
  /** The files that were asked for, and that the tsconfig may leave out. */
  readonly #asked = new Set<string>();
  #current: { program: TypeScript.Program; name: string; ambientEnums: string[] } | undefined;

  constructor(
    private readonly project: Project,
    target: Target,
  ) {
    this.#ts = loadTypeScript(project.typescript);
    this.#options = optionsOf(this.#ts, project.build, target);
  }

  /** Records the files of the project that are in the key of no compiled file, although its types may come from them. */
  #recordOutsiders({ program, foundByItself, imports }: ObservedProgram, inputs: Inputs): void {
    const { sources, typescript } = this.project;
    const roots = new Set(this.project.roots());
    const isOutsider = ({ fileName, isDeclarationFile }: TypeScript.SourceFile): boolean => {
      const file = resolve(fileName);
      if (isInPackage(file) || roots.has(file)) return false;
      // Before version 5, TypeScript finds every file by itself.
      if (isDeclarationFile || imports.size === 0) return true;
      return needsCompiling(file) && !isTestFile(file) && sources.get(file, typescript).isGlobal;
    };
    const outsiders = program.getSourceFiles().filter(isOutsider);
    const reached = new Set([...foundByItself, ...outsiders.map(({ fileName }) => fileName)]);
    for (const name of reached) {
      const content = !isInPackage(name) && program.getSourceFile(name) && sources.contentOf(resolve(name));
      if (!content) continue;
      inputs.used(name, content);
      for (const next of imports.get(name) ?? []) reached.add(next);
    }
  }

  #programWith(file: string): { program: TypeScript.Program; name: string; ambientEnums: string[] } {
    if (this.#current?.program.getSourceFile(file)) return this.#current;
    const { build, sources, typeInputs } = this.project;
    // What a glob finds comes one by one, and each would otherwise need a new program.
    for (const name of readdirSync(dirname(file)))
      if (/\.[cm]?tsx?$/.test(name) && !isTestFile(name)) this.#asked.add(join(dirname(file), name));
    const roots = [...new Set([...this.project.roots(), ...this.#asked.add(file)])];
    const inputs = new Inputs();
    const observed = observedProgram(this.#ts, roots, { ...this.#options }, { sources, inputs });
    this.#recordOutsiders(observed, inputs);
    for (const { name } of build.plugins) {
      const entry = pluginFile(name, build.root);
      for (const each of [entry, findUp(['package.json'], dirname(entry)) ?? entry]) inputs.read(each);
    }
    const { program } = observed;
    this.#current = {
      program,
      name: typeInputs.add(inputs.observations),
      ambientEnums: ambientEnumsOf(program),
    };
    return this.#current;
  }

  #refuseBadSyntax([first]: readonly TypeScript.Diagnostic[]): void {
    if (!first?.file) return;
    const { line, character } = first.file.getLineAndCharacterOfPosition(first.start ?? 0);
    const message = this.#ts.flattenDiagnosticMessageText(first.messageText, '\n');
    throw new SyntaxError(`${first.file.fileName}:${line + 1}:${character + 1}: ${message}`);
  }

  #removesComments(source: string): boolean {
    return !!this.#options.removeComments && !hasCoverageHint(source);
  }

  /** The const enums that an import in `folder` offers, and that have no object at run time. */
  ambientEnumsIn(name: string, folder: string, inputs: Inputs): string[] {
    const probe = join(folder, 'nest-testbed-probe.ts');
    const sources = {
      contentOf: (file: string) =>
        file === probe ? Buffer.from(`import ${JSON.stringify(name)};`) : inputs.read(file),
      resolve: (): undefined => undefined,
    };
    const options = { ...this.#options, noLib: true, lib: undefined, types: [] };
    return ambientEnumsOf(observedProgram(this.#ts, [probe], options, { sources, inputs }).program);
  }

  /** Without a program, which takes seconds to make. */
  transpile(file: string, source: string): Output {
    const {
      outputText,
      sourceMapText,
      diagnostics = [],
    } = this.#ts.transpileModule(source, {
      fileName: file,
      compilerOptions: { ...this.#options, removeComments: this.#removesComments(source) },
      transformers: { before: [hoistMocks(this.#ts)] },
      reportDiagnostics: true,
    });
    this.#refuseBadSyntax(diagnostics.filter((each) => each.file));
    return { code: outputText, map: sourceMapText };
  }

  compile(file: string): TypedOutput {
    const { build, sources } = this.project;
    const source = sources.textOf(file);
    const { program, name, ambientEnums } = this.#programWith(file);
    const sourceFile = program.getSourceFile(file);
    this.#refuseBadSyntax(program.getSyntacticDiagnostics(sourceFile));
    const output: Output = { code: '' };
    const write = (path: string, text: string): void => {
      output[path.endsWith('.map') ? 'map' : 'code'] = text;
    };
    program.getCompilerOptions().removeComments = this.#removesComments(source);
    program.emit(sourceFile, write, undefined, false, {
      before: [...transformersOf(build, 'before', program), hoistMocks(this.#ts)],
      after: transformersOf(build, 'after', program),
    });
    return { ...(output.code ? output : this.transpile(file, source)), program: name, ambientEnums };
  }
}
