// What `init` writes and prints has to work as it stands.
import { cpSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { embedded, expectIn, fixtures, folder, install, run, tarball } from './projects.mjs';

/** Runs `init`, and then the very line that it printed last. */
async function initAndRun(cwd, options) {
  const printed = await run(cwd, ['nest-testbed', 'init'], options);
  const output = await run(cwd, ['sh', '-c', printed.trim().split('\n').at(-1)], options);
  expectIn(output, /Tests:? +1 passed/);
  if (output.includes('nest-testbed:')) throw new Error(output);
}

/** Prisma and no TypeORM, with Redis, in a workspace that has aliases and a stale e2e config. */
export async function workspace(name) {
  const cwd = folder(name);
  cpSync(join(fixtures, 'workspace'), cwd, { recursive: true });
  const nest = ['common', 'core', 'testing', 'platform-express'].map((each) => `@nestjs/${each}@11`);
  const prisma = ['prisma@7', '@prisma/client@7', '@prisma/adapter-pg@7', 'pg', embedded];
  const tools = [
    'jest@30',
    '@types/jest@30',
    'ts-jest',
    'typescript@5',
    '@types/node@22',
    '@opentelemetry/api',
  ];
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
  const config = join(cwd, 'services/billing/test/jest-testbed.json');
  if (/^(node_modules\/nest-testbed|services)/m.test(types)) throw new Error(types);
  rmSync(config);
  await run(cwd, ['npm', 'uninstall', '--no-audit', 'ts-jest'], options);
  await install(cwd, ['@swc/core', '@swc/jest'], options);
  await initAndRun(cwd, options);
  expectIn(readFileSync(config, 'utf8'), /@swc\/jest/);
  expectIn(await run(cwd, all, options), /Tests: +4 passed/);
}

/** The checkout's own tests have MikroORM 6, as version 7 needs Node 22. */
export async function mikroOrm(name) {
  const cwd = folder(name);
  cpSync(join(fixtures, 'mikro-orm'), cwd, { recursive: true });
  const nest = ['common', 'core', 'testing', 'platform-express'].map((each) => `@nestjs/${each}@12`);
  const mikro = ['core', 'nestjs', 'migrations', 'postgresql', 'mysql'].map((each) => `@mikro-orm/${each}@7`);
  const tools = ['vitest@4', 'unplugin-swc', '@swc/core', '@opentelemetry/api', embedded];
  const options = { node: 24, env: { DATABASE_URL: 'postgres://app@127.0.0.1:1/app' } };
  await install(cwd, [tarball, ...nest, ...mikro, ...tools, 'reflect-metadata', 'rxjs'], options);
  await initAndRun(cwd, options);
  const all = ['vitest', 'run', '--config', 'test/vitest-testbed.config.mts'];
  for (const env of [{}, { MIGRATIONS: 'none' }, { DATABASE_URL: 'mysql://app@127.0.0.1:1/app' }])
    expectIn(await run(cwd, all, { ...options, env: { ...options.env, ...env } }), /Tests +7 passed/);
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
    if (plainSuite) cpSync(join(fixtures, 'orders/plain.spec.ts'), join(cwd, 'test/plain.e2e-spec.ts'));
    rmSync(join(cwd, 'test/app.e2e-spec.ts'));
    await run(cwd, ['tsc', '--noEmit'], { node });
    expectIn(
      await run(cwd, ['npm', 'run', 'test:e2e'], { node }),
      plainSuite ? /Tests: +3 passed/ : /Tests:? +1 passed/,
    );
  };
}
