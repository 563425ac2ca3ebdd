// Builds the ES module and the CommonJS halves of the package.
import { execFile } from 'node:child_process';
import { chmodSync, rmSync, writeFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { promisify } from 'node:util';
import { build } from 'rolldown';

const compiler = createRequire(import.meta.url).resolve('typescript/bin/tsc');
const tsc = (...flags) => promisify(execFile)(process.execPath, [compiler, ...flags]);

const banner =
  '/*! Holds parts of OpenTelemetry JS. Copyright The OpenTelemetry Authors. Licence: https://www.apache.org/licenses/LICENSE-2.0 */';

const bundleSdk = (format) =>
  build({
    input: 'lib/telemetry/sdk.ts',
    platform: 'node',
    external: ['@opentelemetry/api'],
    resolve: {
      mainFields: ['esnext', 'module', 'main'],
      conditionNames: ['esnext', 'module', 'import', 'default'],
    },
    output: { file: `dist/${format}/telemetry/sdk.js`, format, banner, comments: false },
  });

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
await Promise.all(['esm', 'cjs'].map(bundleSdk));
writeFileSync('dist/cjs/package.json', '{ "type": "commonjs" }\n');
// Jest takes the runner as a module's whole export, which a source that is also built as an ES module cannot say.
writeFileSync('dist/cjs/jest-runner.js', `module.exports = require('./runners/jest-runner.js').default;\n`);
writeFileSync(
  'dist/cjs/jest-runner.d.ts',
  'declare const runner: new (...args: never[]) => object;\nexport = runner;\n',
);
chmodSync('dist/esm/cli/main.js', 0o755);
