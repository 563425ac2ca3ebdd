import { basename } from 'node:path';
import { callSites, isLibraryFile, isUserFile, type CallSite } from '../node/call-sites.js';
import { testFileValues } from './env-file.js';

type Variables = Record<string, string | undefined>;

/** For each variable, the value that the top level of each of the app's files got when it last ran. */
export const importTimeReads = new Map<string, Map<string, string | undefined>>();

/** The environment as `ConfigModule.forRoot()` last copied it. */
export const configModule: { saw?: Variables } = {};

/** Where files share their modules: the values that suites have chosen for each variable. */
export const sharing: { chosen?: Map<string, Set<string | undefined>> } = {};

let restore: (() => void) | undefined;

const callers = (depth?: number): CallSite[] => callSites(depth).filter(({ file }) => !isLibraryFile(file));

/** What Node, Nest or the runner reads on a file's behalf is not kept by that file. */
const byFramework = ([reader]: CallSite[]): boolean =>
  /^node:|[\\/](@nestjs|@?vitest|jest[\w-]*)[\\/]/.test(reader?.file ?? '');

/** The file of the app whose top level is running, if there is one. */
function importing(sites: CallSite[]): string | undefined {
  const file = sites.find((site) => site.topLevel)?.file;
  return file && isUserFile(file) && !/[.-](spec|test)\.\w+$/.test(basename(file)) ? file : undefined;
}

/** For each variable that the app has found empty, whether that was as a module loaded, which it does only once. */
const foundEmpty = new Map<string, boolean>();
const READS_FOR_APP = /[\\/](config\.service\.js$|(envalid|env-var|convict)[\\/])/;

/** The variables that the app has asked for while it was imported or last booted, and that are still empty. The last read is last. */
export const emptyVariables = (): string[] => [...foundEmpty.keys()].filter((key) => !process.env[key]);

export function forgetLastBootsReads(): void {
  for (const [key, atImport] of foundEmpty) if (!atImport) foundEmpty.delete(key);
}

function noteEmpty(key: string, nearest = callers(8)): void {
  const reader = nearest[0]?.file ?? 'node:';
  if (!/^[A-Z][A-Z\d_]+$/.test(key) || /^node:|[\\/]@nestjs[\\/](core|common)[\\/]/.test(reader)) return;
  const sites = callers();
  // ConfigService reads through a few helpers.
  if (!isUserFile(reader) && !sites.slice(0, 8).some(({ file }) => READS_FOR_APP.test(file))) return;
  const atImport = foundEmpty.get(key) || !!importing(sites);
  foundEmpty.delete(key);
  foundEmpty.set(key, atImport);
}

function noteRead(key: string, value: string | undefined): void {
  // Node reads a variable for each module, and Nest one for each dependency, so a short stack comes first.
  const nearest = callers(5);
  if (!value) noteEmpty(key, nearest);
  if (byFramework(nearest)) return;
  const sites = callers();
  const file = importing(sites);
  if (!file || byFramework(sites)) return;
  importTimeReads.set(key, (importTimeReads.get(key) ?? new Map()).set(file, value));
}

/** Starts to note which files read which variables while they are imported. They also see what `early` gives. */
export function watchEnvReads(early: (own: Variables) => Variables = () => ({})): void {
  if (restore) return;
  const real = process.env;
  let enumerated: PropertyKey | undefined;
  /** The variables as the running code sees them, for a look at `key` or at all of them. */
  const view = (key?: PropertyKey): Variables => {
    const added = process.env === watched ? early(real) : {};
    const matters = key === undefined ? Object.keys(added).length > 0 : Object.hasOwn(added, key);
    return matters && importing(callers()) ? { ...real, ...added } : real;
  };
  const watched: Variables = new Proxy(real, {
    get(_, key) {
      const value = view(key)[key as string];
      // A spread asks for a key's descriptor and then its value. It copies; it does not use the value.
      const copied = enumerated === key;
      enumerated = undefined;
      if (process.env === watched && typeof key === 'string' && !copied) noteRead(key, value);
      return value;
    },
    getOwnPropertyDescriptor(_, key) {
      enumerated = key;
      const found = Reflect.getOwnPropertyDescriptor(view(key), key);
      if (!found && typeof key === 'string') noteEmpty(key);
      return found;
    },
    has(_, key) {
      const isSet = key in view(key);
      if (!isSet && typeof key === 'string') noteEmpty(key);
      return isSet;
    },
    ownKeys() {
      const byConfig = callers().some(({ file }) => /@nestjs[\\/]config[\\/].*config\.module/.test(file));
      if (byConfig) configModule.saw = { ...view() };
      return Reflect.ownKeys(view());
    },
    set: (_, key, value) => Reflect.set(real, key, value),
  });
  process.env = watched;
  restore = () => {
    if (process.env === watched) process.env = real;
  };
}

export function stopWatchingEnvReads(): void {
  restore?.();
  restore = undefined;
}

/** A test file's static imports of the app run before any hook. They get .env.test all the same. */
function watchStaticImports(): void {
  stopWatchingEnvReads();
  try {
    watchEnvReads(testFileValues());
  } catch {
    // The file cannot be read, which the start reports.
  }
}

/** For a runner whose files share their modules. Returns what to call before each later file. */
export function shareEnvReads(): (file: { hasOwnModules: boolean }) => void {
  sharing.chosen ??= new Map();
  return ({ hasOwnModules }) => {
    if (hasOwnModules) {
      for (const each of [importTimeReads, sharing.chosen]) each?.clear();
      configModule.saw = undefined;
    }
    watchStaticImports();
  };
}

watchStaticImports();
