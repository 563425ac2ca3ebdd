import { readFileSync } from 'node:fs';
import { mayNeedConverting } from '../../compiler/as-commonjs.js';
import { isInPackage } from '../../compiler/resolve.js';
import { patch } from '../../node/patch.js';
import type { JestConfig } from '../../internals/jest-runtime.js';

/** Jest hashes and caches each file that it gives to a transform. Ours changes few files of packages, so it gets only those. */
export function skipPlainPackages(
  { transform }: JestConfig,
  transformer: { shouldTransform(file: string): boolean },
): void {
  if (transform.length !== 1 || !/[\\/]compiling[\\/]jest-transform\.js$/.test(transform[0]![1])) return;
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
