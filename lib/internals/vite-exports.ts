// The private parts of Vite: how it turns a module's exports into getters. Checked against Vite 8.
import { assign, patch } from '../node/patch.js';

/** Vite's getter gives `undefined` for an export that is read before its module has run, where Node throws. */
const SWALLOWING_GETTER = /^(__vite_ssr_exportName__\(.*, \(\) => \{ try \{ return [\w$.]+ \} catch) \{\}/gm;
const LISTENER = 'nest-testbed.early-export';
const TELLING_GETTER = `$1 (error) { globalThis[Symbol.for('${LISTENER}')]?.(error) }`;

/** In Vite's process: makes the exports of the chosen files tell of a read that comes too early. */
export function tellOfEarlyReads(server: any, isChosen: (file: string) => boolean): void {
  for (const environment of Object.values<any>(server.environments ?? {})) {
    patch(environment, 'transformRequest', (transform) => async (url: string, ...more: unknown[]) => {
      const result = await transform.call(environment, url, ...more);
      const file = (await environment.moduleGraph.getModuleByUrl(url))?.file;
      if (result && file && isChosen(file))
        result.code = result.code.replace(SWALLOWING_GETTER, TELLING_GETTER);
      return result;
    });
  }
}

/** In a worker: `listener` gets Node's error for each such read, and may throw it. Returns the undo. */
export const onEarlyRead = (listener: (error: unknown) => void): (() => void) =>
  assign(globalThis, Symbol.for(LISTENER), listener);
