import { resolve } from 'node:path';
import type TypeScript from 'typescript';
import type { Inputs } from '../node/inputs.js';
import { needsCompiling } from './output.js';
import { isInPackage } from './resolve.js';
import { textFrom, type Sources } from './sources.js';

/** Parsing the types of packages is most of the work, so a parse is kept while the text stays the same. */
const parsedFiles = new Map<string, TypeScript.SourceFile>();

export interface ObservedProgram {
  program: TypeScript.Program;
  /** The files that TypeScript has found by itself, which following the imports in `Sources` would miss. */
  foundByItself: string[];
  /** The files that each file imports. */
  imports: Map<string, string[]>;
}

/** A program that takes the project's files from `sources`, and all else, and all that it looks for, from `inputs`. */
export function observedProgram(
  ts: typeof TypeScript,
  roots: string[],
  options: TypeScript.CompilerOptions,
  { sources, inputs }: { sources: Pick<Sources, 'contentOf' | 'resolve'>; inputs: Inputs },
): ObservedProgram {
  const foundByItself: string[] = [];
  const imports = new Map<string, string[]>();
  const text = (content: Buffer | undefined): string | undefined => content && textFrom(content);

  const getSourceFile: TypeScript.CompilerHost['getSourceFile'] = (name, settings) => {
    const isOwn = !isInPackage(name);
    const content = text(isOwn ? sources.contentOf(resolve(name)) : inputs.read(name));
    if (content === undefined) return undefined;
    const { languageVersion, impliedNodeFormat } =
      typeof settings === 'object' ? settings : { languageVersion: settings };
    const key = [ts.version, languageVersion, impliedNodeFormat, name].join();
    const earlier = parsedFiles.get(key);
    const file = earlier?.text === content ? earlier : ts.createSourceFile(name, content, settings);
    if (!isOwn) parsedFiles.set(key, file);
    return file;
  };

  const host: TypeScript.CompilerHost = {
    ...ts.createCompilerHost(options),
    getSourceFile,
    readFile: (file) => text(inputs.read(file))?.replace(/^\uFEFF/, ''),
    fileExists: (file) => inputs.isFile(file),
    directoryExists: (folder) => inputs.isFolder(folder),
    realpath: (path) => inputs.realPath(path),
    getDirectories: (folder) => inputs.list(folder) && ts.sys.getDirectories(folder),
    getModuleResolutionCache: () => cache,
  };
  const cache = ts.createModuleResolutionCache(
    host.getCurrentDirectory(),
    host.getCanonicalFileName,
    options,
  );

  // The checker has to see the file that will run, which for a package of the workspace is its source.
  host.resolveModuleNameLiterals = (literals, importer, reference, _options, file) => {
    const results = literals.map((literal) => {
      const own = isInPackage(importer) ? undefined : sources.resolve(literal.text, resolve(importer));
      if (own && needsCompiling(own) && !own.endsWith('.jsx')) {
        const extension = own.slice(own.lastIndexOf('.'));
        return { resolvedModule: { resolvedFileName: own.replaceAll('\\', '/'), extension } };
      }
      const mode = ts.getModeForUsageLocation(file, literal, options);
      const result = ts.resolveModuleName(literal.text, importer, options, host, cache, reference, mode);
      const found = result.resolvedModule?.resolvedFileName;
      if (found && resolve(found) !== own) foundByItself.push(found);
      return result;
    });
    imports.set(
      importer,
      results.flatMap(({ resolvedModule }) => resolvedModule?.resolvedFileName ?? []),
    );
    return results;
  };

  return { program: ts.createProgram(roots, options, host), foundByItself, imports };
}
