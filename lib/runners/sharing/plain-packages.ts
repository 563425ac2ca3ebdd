import { readFileSync } from 'node:fs';
import { mayNeedConverting } from '../../compiler/as-commonjs.js';
import { isInPackage } from '../../compiler/resolve.js';
import { patch } from '../../node/patch.js';
import type { JestConfig } from '../../internals/jest-runtime.js';

export const usesOnlyOurTransform = ({ transform }: JestConfig): boolean =>
  transform.length > 0 && transform.every(([, path]) => /[\\/]compiling[\\/]jest-transform\.js$/.test(path));

/** Jest hashes and caches each file that it gives to a transform. Ours changes few files of packages, so it gets only those. */
export function skipPlainPackages(
  config: JestConfig,
  transformer: { shouldTransform(file: string): boolean },
): void {
  if (!usesOnlyOurTransform(config)) return;
  const plain = new Map<string, boolean>();
  patch(transformer, 'shouldTransform', (should) => (file) => {
    if (!plain.has(file))
      plain.set(
        file,
        isInPackage(file) && /\.c?js$/.test(file) && !mayNeedConverting(readFileSync(file, 'latin1')),
      );
    return !plain.get(file) && should.call(transformer, file);
  });
}
