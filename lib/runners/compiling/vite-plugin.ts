import { dirname, isAbsolute } from 'node:path';
import { buildOf } from '../../compiler/build.js';
import { Compiler, needsCompiling } from '../../compiler/compiler.js';
import { isInPackage, resolveSource } from '../../compiler/resolve.js';
import { packageFolder } from '../../project/installed.js';
import { warmEmbedded } from '../../servers/embedded.js';

/**
 * The part of Vite's plugin interface that is used, so that the types need no Vite.
 * @example defineConfig({ plugins: [nestBuild()] });
 */
export interface VitePlugin {
  name: string;
  enforce: 'pre';
  resolveId(name: string, importer: string | undefined): string | undefined;
  transform(source: string, file: string): { code: string; map?: string } | undefined;
  watchChange(): void;
  configureVitest(): void;
}

/** Nest's compiler plugins refer to a class by require(), which under Vitest would load a second copy of it. */
function withRequiresImported(code: string): string {
  const imports: string[] = [];
  const rest = code.replace(/\brequire\(("\.[^"]*(?<!\.json)")\)/g, (_, name: string) => {
    imports.push(`\nimport * as $required${imports.length} from ${name};`);
    return `$required${imports.length - 1}`;
  });
  return rest + imports.join('');
}

/** In a CommonJS build without esModuleInterop, `import * as x` gives what the package exports, such as a function. */
function withCallableNamespaces(code: string): string {
  return code.replace(/^import \* as (\w+) from (['"][^.].*?['"]);/gm, (line, name: string, from: string) =>
    new RegExp(`(?<![\\w.])${name}\\(`).test(code) ? `import ${name} from ${from};` : line,
  );
}

/**
 * Makes Vitest compile the app as the project's own build does.
 * @example defineConfig({ plugins: [nestBuild()] });
 */
export function nestBuild(): VitePlugin {
  let compiler = new Compiler();
  return {
    name: 'nest-testbed',
    enforce: 'pre',
    resolveId: (name, importer) =>
      importer && isAbsolute(importer) && needsCompiling(importer) && !name.includes('\0')
        ? resolveSource(name, dirname(importer))?.replaceAll('\\', '/')
        : undefined,
    transform(source, file) {
      if (!needsCompiling(file) || !isAbsolute(file) || isInPackage(file)) return undefined;
      const { typescript, root, plugins, isEsm } = buildOf(dirname(file));
      // A project with no compiler of its own is built by Vite.
      if (!typescript && !packageFolder('@swc/core', root)) return undefined;
      const { code, map } = compiler.compile(file, source, { format: 'module', hasImport: true });
      const imported = plugins.length > 0 ? withRequiresImported(code) : code;
      return { code: isEsm ? imported : withCallableNamespaces(imported), map };
    },
    watchChange() {
      compiler = new Compiler();
      void warmEmbedded();
    },
    // Held by Vitest's own process, the server starts before the workers do, and outlives them in watch mode.
    configureVitest: () => void warmEmbedded(),
  };
}
