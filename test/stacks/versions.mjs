// One suite, on the versions of Nest, TypeORM, Node and the runners that are supported.
import { cpSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { embedded, expectIn, fixtures, folder, install, run, tarball } from './projects.mjs';

/** The suite is written for Vitest and ES modules. This adapts its imports. */
function sourcesFor(runner, esm) {
  const runnerImport = { vitest: '$&', jest: '', 'node-test': `import { describe, it } from 'node:test';` }[
    runner
  ];
  const read = (file) => {
    const text = readFileSync(join(fixtures, 'orders', file), 'utf8')
      .replace('nest-testbed/vitest', `nest-testbed/${runner}`)
      .replace(/import .* from 'vitest';/, runnerImport)
      .replace(/ +expect\(.*\n/, runner === 'node-test' ? '' : '$&');
    return esm ? text : text.replaceAll(".js'", "'");
  };
  return {
    'app.ts': read('app.ts'),
    'main.ts': read('main.ts'),
    [`${runner}.spec.ts`]: read('stack.spec.ts'),
  };
}

const COMMANDS = {
  vitest: ['vitest', 'run', '--exclude=**/node-test*', '--exclude=out/**'],
  jest: ['jest', '--detectOpenHandles', '--roots', 'out'],
  'node-test': ['node', '--test', '--test-reporter=spec', 'out/node-test.spec.js'],
};

const VM_MODULES = '--experimental-vm-modules';

async function checkJestRunner(cwd, { node, env }) {
  const RUNNER = 'nest-testbed/jest-runner';
  cpSync(join(cwd, 'out/jest.spec.js'), join(cwd, 'out/second.spec.js'));
  const twoFiles = ['jest', '--roots', 'out', '--runInBand', '--runner', RUNNER];
  expectIn(await run(cwd, twoFiles, { node, env: { ...env, ENGINE: 'postgres' } }), /18 passed/);
}

export function stack({
  nest,
  typeorm,
  esm,
  runners,
  node,
  resolution = 'nodenext',
  typescript = '6.0',
  extra = [],
  engines = [],
}) {
  return async (name) => {
    const compilerOptions = {
      target: 'es2022',
      module: esm ? 'nodenext' : 'commonjs',
      moduleResolution: resolution,
      types: 'jest' in runners ? ['node', 'jest'] : ['node'],
      strict: true,
      esModuleInterop: true,
      skipLibCheck: true,
      experimentalDecorators: true,
      emitDecoratorMetadata: true,
      outDir: 'out',
    };
    const cwd = folder(name, {
      'package.json': { private: true, type: esm ? 'module' : 'commonjs' },
      'tsconfig.json': { compilerOptions, include: ['*.ts'] },
      ...Object.assign({}, ...Object.keys(runners).map((runner) => sourcesFor(runner, esm))),
    });
    const nestPackages = ['common', 'core', 'testing', 'platform-express', 'typeorm', 'passport'].map(
      (each) => `@nestjs/${each}@${nest}`,
    );
    const others = [
      'pg',
      'passport',
      'passport-jwt',
      '@types/passport-jwt',
      'reflect-metadata',
      'rxjs',
      `@types/node@${node}`,
    ];
    const packages = [
      tarball,
      embedded,
      `typeorm@${typeorm}`,
      `typescript@${typescript}`,
      ...Object.values(runners).flat(),
    ];
    const installed = await install(cwd, [...packages, ...nestPackages, ...others, ...extra], { node });
    if (/ERESOLVE[^]*opentelemetry/.test(installed)) throw new Error(installed);
    expectIn(await run(cwd, ['node', '--version'], { node }), new RegExp(`^v${node}\\.`));
    await run(cwd, ['tsc'], { node });
    for (const runner of Object.keys(runners)) {
      // Jest loads an ES module such as Nest 12 from CommonJS only with this flag.
      const flags = runner === 'jest' && nest >= 12 ? { NODE_OPTIONS: VM_MODULES } : {};
      for (const ENGINE of ['postgres', ...engines]) {
        const output = await run(cwd, COMMANDS[runner], { node, env: { ...flags, ENGINE } });
        expectIn(output, /9 passed|pass 9/);
        if (/open handle|did not exit/.test(output)) throw new Error(output);
      }
      const failing = await run(cwd, COMMANDS[runner], {
        node,
        env: { ...flags, ENGINE: 'postgres', FAIL: '1' },
        fails: true,
      });
      expectIn(failing, /what happened in this test[^]*POST \/api\/orders → 401/);
    }
    if ('jest' in runners)
      await checkJestRunner(cwd, { node, env: { NODE_OPTIONS: nest >= 12 ? VM_MODULES : '' } });
  };
}
