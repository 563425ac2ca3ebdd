// What `init` writes and prints has to work as it stands.
import { cpSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { embedded, expectIn, fixtures, folder, install, run, tarball } from './projects.mjs';

/** Runs `init`, and then the very line that it printed last. */
async function initAndRun(cwd, options) {
  const printed = await run(cwd, ['nest-testbed', 'init'], options);
  const output = await run(cwd, ['sh', '-c', printed.trim().split('\n').at(-1)], options);
  expectIn(output, /Tests:? +\d passed/);
  if (output.includes('nest-testbed:')) throw new Error(output);
}

/** Prisma and no TypeORM, with Redis, in a workspace that has aliases and a stale e2e config. */
export async function workspace(name) {
  const cwd = folder(name);
  cpSync(join(fixtures, 'workspace'), cwd, { recursive: true });
  const nest = ['common', 'core', 'testing', 'platform-express'].map((each) => `@nestjs/${each}@11`);
  const prisma = ['prisma@7', '@prisma/client@7', '@prisma/adapter-pg@7', 'pg', embedded];
  const tools = ['jest@30', '@types/jest@30', 'typescript@5', '@types/node@22', '@opentelemetry/api'];
  const options = { node: 22, env: { DATABASE_URL: 'postgres://app@127.0.0.1:1/shop' } };
  await install(cwd, [tarball, ...nest, ...prisma, ...tools, 'ioredis', 'reflect-metadata', 'rxjs'], options);
  await run(cwd, ['prisma', 'generate', '--schema', 'services/billing/prisma/schema.prisma'], options);
  await initAndRun(cwd, options);
  const all = ['jest', '--config', 'services/billing/test/jest-testbed.json', '--runInBand'];
  expectIn(await run(cwd, all, options), /Tests: +4 passed/);
  // The library's own types have to compile without TypeORM.
  const types = await run(
    cwd,
    ['sh', '-c', 'tsc -p services/billing --noEmit --skipLibCheck false; true'],
    options,
  );
  if (/^(node_modules\/nest-testbed|services)/m.test(types)) throw new Error(types);
  // TypeScript 7 has no JavaScript API, so swc compiles the app and its dependencies.
  await install(cwd, ['@swc/core', 'typescript@7'], options);
  expectIn(await run(cwd, all, options), /Tests: +4 passed/);
}

/** The checkout's own tests have MikroORM 6, as version 7 needs Node 22. */
export async function mikroOrm(name) {
  const cwd = folder(name);
  cpSync(join(fixtures, 'mikro-orm'), cwd, { recursive: true });
  const nest = ['common', 'core', 'testing', 'platform-express'].map((each) => `@nestjs/${each}@12`);
  const mikro = ['core', 'nestjs', 'migrations', 'postgresql', 'mysql'].map((each) => `@mikro-orm/${each}@7`);
  const tools = ['vitest@4', 'typescript@6', '@opentelemetry/api', embedded];
  const options = { node: 24, env: { DATABASE_URL: 'postgres://app@127.0.0.1:1/app' } };
  await install(cwd, [tarball, ...nest, ...mikro, ...tools, 'reflect-metadata', 'rxjs'], options);
  await initAndRun(cwd, options);
  const all = ['vitest', 'run', '--config', 'test/vitest-testbed.config.mts'];
  for (const env of [{}, { MIGRATIONS: 'none' }, { DATABASE_URL: 'mysql://app@127.0.0.1:1/app' }])
    expectIn(await run(cwd, all, { ...options, env: { ...options.env, ...env } }), /Tests +7 passed/);
}

/** An old MikroORM finds its config and its entities by itself, from what it sees of the runner. */
export async function oldMikroOrm(name) {
  const cwd = folder(name);
  cpSync(join(fixtures, 'old-mikro-orm'), cwd, { recursive: true });
  const nest = ['common', 'core', 'testing', 'platform-express'].map((each) => `@nestjs/${each}@10`);
  const mikro = ['@mikro-orm/core@6.0', '@mikro-orm/postgresql@6.0', '@mikro-orm/nestjs@5.2'];
  const tools = ['jest@29', '@types/jest@29', 'typescript@5', '@opentelemetry/api', embedded];
  await install(cwd, [tarball, ...nest, ...mikro, ...tools, 'reflect-metadata@0.2', 'rxjs']);
  const printed = await run(cwd, ['nest-testbed', 'init']);
  expectIn(
    await run(cwd, ['sh', '-c', `${printed.trim().split('\n').at(-1)} --runInBand`]),
    /Tests: +3 passed/,
  );
}

/** `nest new`, then `nest-testbed init`, whose test must pass. */
export function generated({ nest, node, plainSuite }) {
  return async (name) => {
    const parent = folder(name);
    const cwd = join(parent, 'app');
    const create = ['new', 'app', '--skip-install', '--skip-git', '--strict', '--package-manager=npm'];
    await run(parent, ['npx', '--yes', `@nestjs/cli@${nest}`, ...create], { node: 24 });
    await install(cwd, ['--save-dev', tarball], { node });
    if (!plainSuite) {
      const edit = (file, from, to) =>
        writeFileSync(join(cwd, file), readFileSync(join(cwd, file), 'utf8').replace(from, to));
      edit('tsconfig.json', '"compilerOptions": {', '$& "paths": { "@app/*": ["./src/*"] },');
      edit('src/main.ts', './app.module', '@app/app.module');
    }
    await initAndRun(cwd, { node });
    // The project's linter may correct the files' format, and has to pass.
    await run(cwd, ['npm', 'run', 'lint'], { node });
    // Without the project's own test, any that its command runs is one that it has picked up.
    if (plainSuite) cpSync(join(fixtures, 'orders/plain.spec.ts'), join(cwd, 'test/plain.e2e-spec.ts'));
    rmSync(join(cwd, 'test/app.e2e-spec.ts'));
    await run(cwd, ['tsc', '--noEmit'], { node });
    expectIn(
      await run(cwd, ['npm', 'run', 'test:e2e', '--', '--passWithNoTests'], { node }),
      plainSuite ? /Tests: +2 passed/ : /No test( file)?s found/,
    );
  };
}

/** The oldest Nest, locked, beside the oldest OpenTelemetry API, as in a project that nobody has updated. */
export async function oldProject(name) {
  const cwd = folder(name, {
    'package.json': { private: true },
    'tsconfig.json': {
      compilerOptions: { target: 'es2021', experimentalDecorators: true, emitDecoratorMetadata: true },
    },
    'src/main.ts': `import { Module } from '@nestjs/common';
      import { NestFactory } from '@nestjs/core';
      @Module({}) class App {}
      void NestFactory.create(App).then((app) => app.listen(3000));`,
  });
  const nest = (version) =>
    ['common', 'core', 'platform-express'].map((each) => `@nestjs/${each}@${version}`);
  const others = ['reflect-metadata@0.1', 'rxjs', 'typescript@5.0', 'jest@29', '@opentelemetry/api@1.0.4'];
  await install(cwd, ['--save-exact', ...nest('10.0.0'), ...others]);
  await install(cwd, ['--legacy-peer-deps', tarball]);
  const printed = await run(cwd, ['nest-testbed', 'init']);
  expectIn(printed, /npm install --save-dev @nestjs\/testing@10\.0\.0 /);
  await run(cwd, ['sh', '-c', /npm install .*/.exec(printed)[0]]);
  await initAndRun(cwd);
  await run(cwd, [
    'node',
    '--input-type=module',
    '-e',
    `await import('nest-testbed'); await import('nest-testbed/plugins')`,
  ]);

  await install(cwd, ['--force', ...nest('11.1.19'), '@nestjs/testing@11.2']);
  const jest = ['jest', '--config', 'test/jest-testbed.json'];
  expectIn(
    await run(cwd, jest, { fails: true }),
    /cannot work with @nestjs\/core 11\.1\.19[^]*testing@11\.1\.19/,
  );
}
