import { dirname, isAbsolute, resolve } from 'node:path';
import { buildOf, forgetSettings, type Build } from '../../compiler/build.js';
import { Compiler } from '../../compiler/compiler.js';
import { needsCompiling, type Output } from '../../compiler/output.js';
import { isInPackage, resolveSource } from '../../compiler/resolve.js';
import { tellOfEarlyReads } from '../../internals/vite-exports.js';
import { warmEmbedded } from '../../servers/embedded.js';
import { withoutMiscountedMembers } from './vitest-istanbul.js';

/**
 * The part of Vite's plugin interface that is used, so that the types need no Vite.
 * @example defineConfig({ plugins: [nestBuild()] });
 */
export interface VitePlugin {
  name: string;
  enforce: 'pre';
  resolveId(name: string, importer: string | undefined): string | undefined;
  transform(source: string, file: string): { code: string; map?: string } | undefined;
  configureServer(server: { watcher: { emit(event: 'change', file: string): unknown } }): void;
  watchChange(file?: string): void;
  configResolved(config: { plugins: readonly { name: string }[] }): void;
  configureVitest(context?: {
    vitest: { config: { coverage: { enabled?: boolean; provider?: string } } };
  }): void;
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

/** In TypeScript's CommonJS, an export that an import cycle reads too early is only `undefined`. */
const throwsInCycles = ({ isEsm, swc }: Build): boolean => isEsm || !!swc;

function compiled(compiler: Compiler, file: string, source: string): Output {
  const { plugins, isEsm } = buildOf(dirname(file));
  const { code, map } = compiler.compile(resolve(file), source, { format: 'module', hasImport: true });
  const imported = plugins.length > 0 ? withRequiresImported(code) : code;
  return { code: isEsm ? imported : withCallableNamespaces(imported), map };
}

/**
 * Makes Vitest compile the app as the project's own build does.
 * @example defineConfig({ plugins: [nestBuild()] });
 */
export function nestBuild(): VitePlugin {
  let compiler = new Compiler();
  let coverage: { enabled?: boolean; provider?: string } | undefined;
  let announce: ((file: string) => void) | undefined;
  /** What Vite holds for each file. */
  const served = new Map<string, { source: string; code: string }>();
  const announced = new Set<string>();

  function isOutdated(file: string, { source, code }: { source: string; code: string }): boolean {
    try {
      return compiled(compiler, file, source).code !== code;
    } catch {
      return true; // The next run says why.
    }
  }

  /** Vite knows only the imports that run, but the code of a file also changes with a type or a setting. */
  function announceOutdated(): void {
    for (const [file, result] of served) {
      if (!isOutdated(file, result)) continue;
      served.delete(file);
      announced.add(file);
      announce?.(file);
    }
  }

  return {
    name: 'nest-testbed',
    enforce: 'pre',
    resolveId: (name, importer) =>
      importer && isAbsolute(importer) && !importer.endsWith('.html') && !name.includes('\0')
        ? resolveSource(name, dirname(importer))?.replaceAll('\\', '/')
        : undefined,
    transform(source, file) {
      if (!needsCompiling(file) || !isAbsolute(file) || isInPackage(file)) return undefined;
      const { typescript, swcPackage } = buildOf(dirname(file));
      // A project with no compiler of its own is built by Vite.
      if (!typescript && !swcPackage) return undefined;
      const output = compiled(compiler, file, source);
      served.set(file, { source, code: output.code });
      return output;
    },
    configResolved({ plugins }) {
      const at = plugins.findIndex(({ name }) => name === 'vitest:coverage-transform');
      const isInUse = (): boolean => !!coverage?.enabled && coverage.provider === 'istanbul';
      if (at >= 0) (plugins as unknown[]).splice(at, 0, withoutMiscountedMembers(isInUse));
    },
    configureServer(server) {
      announce = (file): void => void server.watcher.emit('change', file);
      tellOfEarlyReads(server, (file) => served.has(file) && throwsInCycles(buildOf(dirname(file))));
    },
    watchChange(file = '') {
      if (announced.delete(file)) return;
      forgetSettings();
      compiler = new Compiler();
      served.delete(file);
      if (/\.([cm]?[jt]sx?|json)$|\.swcrc$/.test(file)) announceOutdated();
      void warmEmbedded();
    },
    // Held by Vitest's own process, the server starts before the workers do, and outlives them in watch mode.
    configureVitest(context) {
      coverage = context?.vitest.config.coverage;
      void warmEmbedded();
    },
  };
}
