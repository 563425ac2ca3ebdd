import { dirname, isAbsolute, join, sep } from 'node:path';
import { fileURLToPath } from 'node:url';
import { assign } from './patch.js';

export interface CallSite {
  file: string;
  /** The code is a module's top level, not a function in it. */
  topLevel: boolean;
  /** The class whose method it is. */
  type: string | null;
  /** It awaits the running code, and has not called it. */
  isAwaiting: boolean;
}

const paths = new Map<string, string>();

function pathOf(name: string): string {
  if (!name.startsWith('file:')) return name;
  const path = paths.get(name) ?? fileURLToPath(name);
  paths.set(name, path);
  return path;
}

export const fileOf = (site: NodeJS.CallSite): string => pathOf(site.getFileName() ?? '');

/** The current stack as V8 has it, innermost first. */
export function rawCallSites(depth: number): NodeJS.CallSite[] {
  const undos = [
    assign(Error, 'prepareStackTrace', (_: Error, sites: NodeJS.CallSite[]) => sites),
    assign(Error, 'stackTraceLimit', depth),
  ];
  const sites = new Error('stack').stack as unknown;
  for (const undo of undos) undo();
  return Array.isArray(sites) ? (sites as NodeJS.CallSite[]).slice(1) : [];
}

/** The files on the current stack, innermost first. */
export function callSites(depth = 40): CallSite[] {
  return rawCallSites(depth + 1).flatMap((site) => {
    const file = fileOf(site);
    const anonymous = /^(Object\.<anonymous>)?$/.test(site.getFunctionName() ?? '');
    const topLevel = anonymous && (site.getEnclosingLineNumber() ?? 0) <= 1;
    return isAbsolute(file) || file.startsWith('node:')
      ? [{ file, topLevel, type: site.getTypeName(), isAwaiting: site.isAsync() }]
      : [];
  });
}

/** The folder of the running build. Neither `__dirname` nor `import.meta` exists in both builds. */
export const libraryFolder: string = dirname(dirname(callSites()[0]?.file ?? ''));

const bothBuilds = dirname(libraryFolder) + sep;

/** A file of the CommonJS build, which Node can load in any process. */
export const builtFile = (name: string): string => join(bothBuilds, 'cjs', `${name}.js`);

export function isLibraryFile(file: string): boolean {
  return file.startsWith(bothBuilds);
}

/** Whether a file is the user's, rather than a package's. */
export function isUserFile(file: string): boolean {
  return !isLibraryFile(file) && !/^node:|[\\/]node_modules[\\/]/.test(file);
}
