import { basename } from 'node:path';
import { callSites, isLibraryFile, isUserFile } from '../core/call-sites.js';

type Variables = Record<string, string | undefined>;

/** For each variable, the value that the top level of each of the app's files got when it last ran. */
export const importTimeReads = new Map<string, Map<string, string | undefined>>();

/** The environment as `ConfigModule.forRoot()` last copied it. */
export const configModule: { saw?: Variables } = {};

let restore: (() => void) | undefined;

function noteRead(key: string, value: string | undefined): void {
  const sites = callSites().filter(({ file }) => !isLibraryFile(file));
  const file = sites.find((site) => site.topLevel)?.file;
  if (!file || !isUserFile(file) || /[.-](spec|test)\.\w+$/.test(basename(file))) return;
  // What Node, Nest or the runner reads on a file's behalf is not kept by that file.
  if (sites[0] && /^node:|[\\/](@nestjs|@?vitest|jest[\w-]*)[\\/]/.test(sites[0].file)) return;
  importTimeReads.set(key, (importTimeReads.get(key) ?? new Map()).set(file, value));
}

/** Starts to note which files read which variables while they are imported. */
export function watchEnvReads(): void {
  if (restore) return;
  const real = process.env;
  let enumerated: PropertyKey | undefined;
  const watched: Variables = new Proxy(real, {
    get(_, key) {
      const value = real[key as string];
      // A spread asks for a key's descriptor and then its value. It copies; it does not use the value.
      const copied = enumerated === key;
      enumerated = undefined;
      if (process.env === watched && typeof key === 'string' && !copied) noteRead(key, value);
      return value;
    },
    getOwnPropertyDescriptor(_, key) {
      enumerated = key;
      return Reflect.getOwnPropertyDescriptor(real, key);
    },
    ownKeys() {
      const byConfig = callSites().some(({ file }) => /@nestjs[\\/]config[\\/].*config\.module/.test(file));
      if (byConfig) configModule.saw = { ...real };
      return Reflect.ownKeys(real);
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

// A test file's static imports run before any hook, so the watch starts with the library.
watchEnvReads();
