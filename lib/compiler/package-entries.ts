import { join } from 'node:path';
import { resolveExports, resolveImports, type PathConditionsMap } from 'resolve-pkg-maps';
import { readJson } from '../project/read-json.js';

interface Manifest {
  main: string;
  module: string;
  exports: PathConditionsMap;
  imports: PathConditionsMap;
}

/**
 * What the package.json in `home` gives for a `#name` of its own, or for a path in the package, which is empty for
 * its main entry. A file's path starts with a dot.
 */
export function entriesOf(home: string, request: string, conditions: readonly string[]): string[] {
  const { main, module, exports, imports = {} } = readJson<Manifest>(join(home, 'package.json')) ?? {};
  try {
    if (request.startsWith('#')) return resolveImports(imports, request, conditions);
    if (exports) return resolveExports(exports, request, conditions);
  } catch {
    return []; // The runner says what the package does not offer.
  }
  return [`./${request || main || module || 'index.js'}`];
}
