// Builds the ES module and the CommonJS halves of the package. Each is a few bundles, as loading a file for
// each module would cost a short run a tenth of its time.
import { execFile } from 'node:child_process';
import { createHash } from 'node:crypto';
import { chmodSync, cpSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { isAbsolute } from 'node:path';
import { promisify } from 'node:util';
import { build } from 'rolldown';

const BOTH = [
  'index',
  'plugins/index',
  ...['jest', 'node-test', 'vitest', 'vitest-setup', 'fence'].map((name) => `runners/${name}`),
  ...['vite-plugin', 'register', 'node-hooks'].map((name) => `runners/compiling/${name}`),
];
const JEST_PARTS = [
  ...['environment', 'framework', 'runtime'].map((name) => `runners/sharing/jest-${name}`),
  ...['resolver', 'transform'].map((name) => `runners/compiling/jest-${name}`),
];
const LOADED_BY_NODE = [
  'servers/keeper',
  'internals/prisma-schema-engine',
  'internals/interceptors-copy',
  'fence/process/index',
  'in-child/preload',
  'in-child/sql-routing',
  'plugins/redis/in-child',
  'plugins/mongo/in-child',
];
const ENTRIES = {
  esm: BOTH,
  cjs: [...BOTH, ...LOADED_BY_NODE, 'runners/jest-runner', ...JEST_PARTS],
};

/** The small libraries of the compiler, which every run loads. Each has its licence in a file. */
const OF_COMPILER = {
  'get-tsconfig': 'LICENSE',
  'resolve-pkg-maps': 'LICENSE',
  'jsonc-parser': 'LICENSE.md',
  '@jridgewell/remapping': 'LICENSE',
  '@jridgewell/gen-mapping': 'LICENSE',
  '@jridgewell/trace-mapping': 'LICENSE',
  '@jridgewell/resolve-uri': 'LICENSE',
  '@jridgewell/sourcemap-codec': 'LICENSE',
};
// As dependencies, OpenTelemetry's would conflict with an app's SDK of another major, and the others with nock.
const CONFLICTING =
  /^(@opentelemetry\/(?!api$)|@mswjs\/|@open-draft\/|(outvariant|strict-event-emitter|is-node-process)$)/;
const isBundled = (name) => CONFLICTING.test(name) || Object.hasOwn(OF_COMPILER, name);
const licence = (name, file) => readFileSync(`node_modules/${name}/${file}`, 'utf8');
const CREDITS = {
  '@opentelemetry':
    'Holds parts of OpenTelemetry JS. Copyright The OpenTelemetry Authors. Licence: https://www.apache.org/licenses/LICENSE-2.0',
  '@mswjs': `Holds @mswjs/interceptors and its dependencies.\n${licence('@mswjs/interceptors', 'LICENSE.md')}`,
  ...Object.fromEntries(
    Object.entries(OF_COMPILER).map(([name, file]) => [name, `Holds ${name}.\n${licence(name, file)}`]),
  ),
};
const creditsOf = ({ moduleIds }) =>
  Object.entries(CREDITS)
    .filter(([scope]) => moduleIds.some((id) => id.replaceAll('\\', '/').includes(`node_modules/${scope}/`)))
    .map(([, credit]) => `/*! ${credit} */`)
    .join('\n');

/** The SDK counts its own spans with a meter that does nothing, which the API has had only since 1.3. */
const withoutNoopMeter = {
  name: 'without-noop-meter',
  transform: (code, id) =>
    id.includes('@opentelemetry') && /^import .*\bcreateNoopMeter\b/m.test(code)
      ? code.replace(/\bcreateNoopMeter,?/, '') +
        '\nfunction createNoopMeter() { return new Proxy({}, { get: () => () => ({ add() {}, record() {} }) }); }'
      : undefined,
};

const compilerHash = ['lib/compiler', 'lib/runners/compiling']
  .flatMap((folder) => readdirSync(folder).map((name) => `${folder}/${name}`))
  .concat(
    'lib/node/inputs.ts',
    ...Object.keys(OF_COMPILER).map((name) => `node_modules/${name}/package.json`),
  )
  .reduce((hash, file) => hash.update(readFileSync(file)), createHash('sha1'))
  .digest('hex');

const bundle = (format, entries, chunks) =>
  build({
    plugins: [withoutNoopMeter],
    transform: { define: { COMPILER_HASH: JSON.stringify(compilerHash) } },
    input: Object.fromEntries(entries.map((name) => [name, `./lib/${name}.ts`])),
    platform: 'node',
    external: (name, _importer, isResolved) =>
      !isResolved && !name.startsWith('.') && !isAbsolute(name) && !isBundled(name),
    resolve: {
      mainFields: ['esnext', 'module', 'main'],
      conditionNames: ['esnext', 'module', 'import', 'default'],
    },
    output: {
      dir: `dist/${format}`,
      format,
      // The library finds its own folder two steps up from a chunk.
      chunkFileNames: `chunks/${chunks}.js`,
      banner: creditsOf,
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

// On Windows, an editor or a virus scanner may hold a file for a moment.
rmSync('dist', { recursive: true, force: true, maxRetries: 5 });
await declare();
await Promise.all([
  ...Object.entries(ENTRIES).map(([format, entries]) => bundle(format, entries, '[name]')),
  // On its own, as a shared chunk would import peers that are not installed yet.
  bundle('esm', ['cli/main'], 'cli-[name]'),
]);
writeFileSync('dist/cjs/package.json', '{ "type": "commonjs" }\n');
// Jest takes the runner as a module's whole export, which TypeScript cannot say in an ES module.
writeFileSync('dist/cjs/jest-runner.js', `module.exports = require('./runners/jest-runner.js').default;\n`);
writeFileSync(
  'dist/cjs/jest-runner.d.ts',
  'declare const runner: new (...args: never[]) => object;\nexport = runner;\n',
);
chmodSync('dist/esm/cli/main.js', 0o755);
