// Builds the ES module and the CommonJS halves of the package.
import { execFile } from 'node:child_process';
import { chmodSync, rmSync, writeFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { promisify } from 'node:util';

const compiler = createRequire(import.meta.url).resolve('typescript/bin/tsc');
const tsc = (...flags) => promisify(execFile)(process.execPath, [compiler, ...flags]);

rmSync('dist', { recursive: true, force: true });
try {
  await Promise.all([
    tsc(),
    // `commonjs` turns import() into require(), which Jest needs. The other pass checks the types.
    tsc('--module', 'commonjs', '--moduleResolution', 'bundler', '--outDir', 'dist/cjs', '--noCheck'),
  ]);
} catch (error) {
  console.error(error.stdout || error);
  process.exit(1);
}
writeFileSync('dist/cjs/package.json', '{ "type": "commonjs" }\n');
chmodSync('dist/esm/cli/main.js', 0o755);
