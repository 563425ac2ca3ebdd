// For `resolver` in a Jest config.
import { resolveSource } from '../../compiler/resolve.js';

interface Options {
  basedir: string;
  conditions?: string[];
  defaultResolver(name: string, options: Options): string;
}

export function sync(name: string, options: Options): string {
  const source = resolveSource(name, options.basedir, options.conditions);
  if (source) return source;
  try {
    return options.defaultResolver(name, options);
  } catch {
    // An import that has become a require() may be of a package that can only be imported.
    return options.defaultResolver(name, { ...options, conditions: ['import', 'node', 'default'] });
  }
}
