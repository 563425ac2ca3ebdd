import { readdirSync } from 'node:fs';
import { createRequire } from 'node:module';
import { dirname, join } from 'node:path';
import type TypeScript from 'typescript';
import { TestbedError } from '../core/errors.js';
import type { Build, CompilerPlugin } from './build.js';
import { hoistMocks } from './hoist-mocks.js';
import { isTestFile, type Output, type Target } from './output.js';
import { isInPackage } from './resolve.js';

type Transformer = TypeScript.TransformerFactory<TypeScript.SourceFile>;
type Hooks = Partial<
  Record<'before' | 'after', (options: object, program: TypeScript.Program) => Transformer>
>;

export const loadTypeScript = (folder: string): typeof TypeScript => createRequire(join(folder, 'x'))(folder);

/** One file's code and its source map, whatever the project's build writes. Types are not checked. */
const EMIT: TypeScript.CompilerOptions = {
  noCheck: true,
  noEmit: false,
  noEmitOnError: false,
  emitDeclarationOnly: false,
  declaration: false,
  declarationMap: false,
  composite: false,
  incremental: false,
  outFile: undefined,
  sourceMap: true,
  inlineSourceMap: false,
  sourceRoot: undefined,
};

/** Parsing the types of packages is most of the work, and they do not change while a process runs. */
const packageFiles = new Map<string, TypeScript.SourceFile | undefined>();

function hooksOf({ name }: CompilerPlugin, root: string): Hooks {
  const load = createRequire(join(root, 'package.json'));
  for (const candidate of [`${name}/plugin`, name]) {
    try {
      load.resolve(candidate);
    } catch {
      continue;
    }
    return load(candidate);
  }
  throw new TestbedError(`nest-cli.json names the plugin "${name}", which is not installed. Install it.`);
}

/** Compiles the files of one tsconfig, with the type information that decorator metadata and plugins need. */
export class TypeScriptBuild {
  readonly #ts: typeof TypeScript;
  readonly #options: TypeScript.CompilerOptions;
  readonly #roots: Set<string>;
  #program: TypeScript.Program | undefined;

  constructor(
    private readonly build: Build,
    target: Target,
  ) {
    const ts = (this.#ts = loadTypeScript(build.typescript!));
    const host = { ...ts.sys, onUnRecoverableConfigFileDiagnostic: (): void => {} };
    const parsed = build.tsconfig ? ts.getParsedCommandLineOfConfigFile(build.tsconfig, {}, host) : undefined;
    const options = parsed?.options ?? { target: ts.ScriptTarget.ES2022 };
    this.#roots = new Set(parsed?.fileNames.filter((file) => !isTestFile(file)));
    this.#options = { ...options, ...this.#moduleOptions(options, target), ...EMIT };
  }

  #moduleOptions(own: TypeScript.CompilerOptions, { format, hasImport }: Target): TypeScript.CompilerOptions {
    const { ModuleKind, ModuleResolutionKind, ScriptTarget } = this.#ts;
    const followsNode = ModuleKind[own.module!]?.startsWith('Node');
    if (followsNode && hasImport && format === 'commonjs' && !this.build.isEsm) return {};
    // Only Preserve keeps an `import x = require()`.
    const module = format === 'commonjs' ? ModuleKind.CommonJS : (ModuleKind.Preserve ?? ModuleKind.ESNext);
    // What the project's own `module` implies has to stay.
    if (!followsNode) {
      const moduleResolution =
        own.moduleResolution ?? (parseInt(this.#ts.version) < 6 ? ModuleResolutionKind.NodeJs : undefined);
      return { module, moduleResolution };
    }
    return {
      module,
      moduleResolution: ModuleResolutionKind.Bundler ?? ModuleResolutionKind.NodeJs,
      esModuleInterop: own.esModuleInterop ?? true,
      target: own.target ?? (own.module === ModuleKind.NodeNext ? ScriptTarget.ESNext : ScriptTarget.ES2022),
    };
  }

  #programWith(file: string): TypeScript.Program {
    if (this.#program?.getSourceFile(file)) return this.#program;
    // What a glob finds comes one by one, and each would otherwise need a new program.
    for (const name of readdirSync(dirname(file)))
      if (/\.[cm]?tsx?$/.test(name) && !isTestFile(name)) this.#roots.add(join(dirname(file), name));
    const host = this.#ts.createCompilerHost(this.#options);
    const { getSourceFile } = host;
    host.getSourceFile = (name, ...rest) => {
      if (!isInPackage(name)) return getSourceFile(name, ...rest);
      if (!packageFiles.has(name)) packageFiles.set(name, getSourceFile(name, ...rest));
      return packageFiles.get(name);
    };
    return (this.#program = this.#ts.createProgram([...this.#roots.add(file)], this.#options, host));
  }

  #refuseBadSyntax([first]: readonly TypeScript.Diagnostic[]): void {
    if (!first?.file) return;
    const { line, character } = first.file.getLineAndCharacterOfPosition(first.start ?? 0);
    const message = this.#ts.flattenDiagnosticMessageText(first.messageText, '\n');
    throw new SyntaxError(`${first.file.fileName}:${line + 1}:${character + 1}: ${message}`);
  }

  /** Without a program, which takes seconds to make. */
  transpile(file: string, source: string): Output {
    const {
      outputText,
      sourceMapText,
      diagnostics = [],
    } = this.#ts.transpileModule(source, {
      fileName: file,
      compilerOptions: this.#options,
      transformers: { before: [hoistMocks(this.#ts)] },
      reportDiagnostics: true,
    });
    this.#refuseBadSyntax(diagnostics.filter((each) => each.file));
    return { code: outputText, map: sourceMapText };
  }

  compile(file: string, source: string): Output {
    const isPlainTest = isTestFile(file) && !/(^|[\s(,])@[A-Z]/.test(source);
    if (isPlainTest || isInPackage(file) || file.endsWith('.jsx')) return this.transpile(file, source);
    const program = this.#programWith(file);
    const sourceFile = program.getSourceFile(file);
    this.#refuseBadSyntax(program.getSyntacticDiagnostics(sourceFile));
    const made = (when: keyof Hooks): Transformer[] =>
      this.build.plugins.flatMap(
        (plugin) => hooksOf(plugin, this.build.root)[when]?.(plugin.options ?? {}, program) ?? [],
      );
    const output: Output = { code: '' };
    const write = (name: string, text: string): void => {
      output[name.endsWith('.map') ? 'map' : 'code'] = text;
    };
    const transformers = { before: [...made('before'), hoistMocks(this.#ts)], after: made('after') };
    program.emit(sourceFile, write, undefined, false, transformers);
    return output.code ? output : this.transpile(file, source);
  }
}
