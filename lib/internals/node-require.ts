// The private parts of Node's CommonJS loader, which has no public hooks before 22.15. Checked against Node 20 to 24.
import Module from 'node:module';
import { dirname } from 'node:path';
import { realProcess } from '../node/real-time.js';
import { patch } from '../node/patch.js';
import { patchMethod } from './prototypes.js';

/** Lets require() find files by `resolve`, and load those with these extensions by `compile`. */
export function teachRequire(
  extensions: string[],
  resolve: (name: string, folder: string) => string | undefined,
  compile: (file: string) => string,
): void {
  const loader = Module as any;
  patch(loader, '_resolveFilename', (own) => (name: string, parent: any, ...rest: unknown[]) => {
    const found = parent?.filename && resolve(name, dirname(parent.filename));
    return own.call(loader, found || name, parent, ...rest);
  });
  for (const extension of extensions)
    loader._extensions[extension] = (module: any, file: string): void => module._compile(compile(file), file);
}

/** Calls back when a CommonJS file whose path matches has been loaded, by require() or by an import. */
export function afterLoading(path: RegExp, loaded: (file: string, match: RegExpExecArray) => void): void {
  patchMethod(Module.prototype, 'load', (_, load, [file]) => {
    const result = load();
    const match = path.exec(file);
    if (match) loaded(file, match);
    return result;
  });
}

/** Whether Node's own loader loads the packages, as it does under every runner but Jest. */
export const seesLoads = (): boolean => realProcess === process;

/** The same for those that have been loaded already too. */
export function whenLoaded(path: RegExp, loaded: (file: string, match: RegExpExecArray) => void): void {
  afterLoading(path, loaded);
  for (const [file, module] of Object.entries<any>((Module as any)._cache)) {
    const match = module.loaded && path.exec(file);
    if (match) loaded(file, match);
  }
}
