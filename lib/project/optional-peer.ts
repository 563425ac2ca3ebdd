import { codeOf, messageOf } from '../core/errors.js';

/** The result of importing an optional peer, or undefined when it is not installed. */
export async function optionalPeer<T>(name: string, load: () => Promise<T>): Promise<T | undefined> {
  try {
    return await load();
  } catch (error) {
    const notFound =
      /MODULE_NOT_FOUND/.test(String(codeOf(error))) || messageOf(error).startsWith('Cannot find ');
    if (notFound && messageOf(error).split('\n')[0]?.includes(`'${name}'`)) return undefined;
    throw error;
  }
}
