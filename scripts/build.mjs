// Builds the ES module and the CommonJS halves of the package. Each is a few bundles, as loading a file for
// each module would cost a short run a tenth of its time.
import { execFile } from 'node:child_process';
import { chmodSync, cpSync, rmSync, writeFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { promisify } from 'node:util';
import { build } from 'rolldown';

const BOTH = [
  'index',
  'plugins/index',
  ...['jest', 'node-test', 'vitest', 'vitest-setup'].map((name) => `runners/${name}`),
];
const JEST_PARTS = ['environment', 'framework', 'runtime'].map((name) => `runners/sharing/jest-${name}`);
const ENTRIES = {
  esm: [...BOTH, 'cli/main'],
  cjs: [...BOTH, 'servers/keeper', 'runners/jest-runner', ...JEST_PARTS],
};

// As dependencies, these would conflict with an app's SDK of another major.
const BUNDLED = /^@opentelemetry\/(?!api$)/;
const CREDIT =
  '/*! Holds parts of OpenTelemetry JS. Copyright The OpenTelemetry Authors. Licence: https://www.apache.org/licenses/LICENSE-2.0 */';

const bundle = (format) =>
  build({
    input: Object.fromEntries(ENTRIES[format].map((name) => [name, `lib/${name}.ts`])),
    platform: 'node',
    external: (name, _importer, isResolved) =>
      !isResolved && !/^(\.|lib\/)/.test(name) && !BUNDLED.test(name),
    resolve: {
      mainFields: ['esnext', 'module', 'main'],
      conditionNames: ['esnext', 'module', 'import', 'default'],
    },
    output: {
      dir: `dist/${format}`,
      format,
      // The library finds its own folder two steps up from a chunk.
      chunkFileNames: 'chunks/[name].js',
      banner: ({ moduleIds }) => (moduleIds.some((id) => id.includes('@opentelemetry')) ? CREDIT : ''),
      comments: false,
      keepNames: true,
      exports: 'named',
      esModule: true,
      strict: true,
      // Jest has no import() in CommonJS mode.
      dynamicImportInCjs: false,
    },
  });

/** `npm run typecheck` checks the types. */
async function declare() {
  const compiler = createRequire(import.meta.url).resolve('typescript/bin/tsc');
  const flags = ['--emitDeclarationOnly', '--noCheck', '--outDir', 'dist/esm'];
  await promisify(execFile)(process.execPath, [compiler, ...flags]).catch((error) => {
    throw new Error(error.stdout || error.message);
  });
  cpSync('dist/esm', 'dist/cjs', { recursive: true });
}

rmSync('dist', { recursive: true, force: true });
await declare();
await Promise.all(Object.keys(ENTRIES).map(bundle));
writeFileSync('dist/cjs/package.json', '{ "type": "commonjs" }\n');
// Jest takes the runner as a module's whole export, which TypeScript cannot say in an ES module.
writeFileSync('dist/cjs/jest-runner.js', `module.exports = require('./runners/jest-runner.js').default;\n`);
writeFileSync(
  'dist/cjs/jest-runner.d.ts',
  'declare const runner: new (...args: never[]) => object;\nexport = runner;\n',
);
chmodSync('dist/esm/cli/main.js', 0o755);
