import { codeOf, messageOf } from '../core/errors.js';

let last: Promise<unknown> = Promise.resolve();

/** Before Node 22.21, Jest fails to link two ES modules that are imported at once and share a dependency. */
export function importInTurn<T>(load: () => Promise<T>): Promise<T> {
  const loaded = last.then(load);
  last = loaded.catch(() => {});
  return loaded;
}

/** The result of importing an optional peer, or undefined when it is not installed. */
export async function optionalPeer<T>(name: string, load: () => Promise<T>): Promise<T | undefined> {
  try {
    return await importInTurn(load);
  } catch (error) {
    const notFound =
      /MODULE_NOT_FOUND/.test(String(codeOf(error))) || messageOf(error).startsWith('Cannot find ');
    if (notFound && messageOf(error).split('\n')[0]?.includes(`'${name}'`)) return undefined;
    throw error;
  }
}
