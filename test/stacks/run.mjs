// Packs the library, and tries the tarball in fresh projects of every supported stack, outside the checkout.
// Usage: node test/stacks/run.mjs [part of a name]. KEEP=1 keeps the projects.
import { rmSync } from 'node:fs';
import { generated, mikroOrm, oldMikroOrm, oldProject, workspace } from './init.mjs';
import { interceptors } from './interceptors.mjs';
import { JEST_RELEASES, jestRelease } from './jest-releases.mjs';
import { longRun } from './long-run.mjs';
import { fromGit, lintPackage } from './package.mjs';
import { checkout, folder, install, root, run } from './projects.mjs';
import { stack } from './versions.mjs';

const jest = (major) => ({ jest: [`jest@${major}`, `@types/jest@${major}`] });
const CHECKS = {
  'install from git': fromGit,
  'Nest 12, TypeORM 1, ESM, Vitest 4, Node 20': stack({
    nest: 12,
    typeorm: 1,
    esm: true,
    runners: { vitest: ['vitest@4', 'vite@8'] },
    extra: ['@opentelemetry/api@1.9', '@opentelemetry/sdk-trace-base@2'],
    node: 20,
  }),
  'Nest 12, TypeORM 1, ESM, Vitest 5 and node:test, Node 24': stack({
    nest: 12,
    typeorm: 1,
    esm: true,
    runners: { vitest: ['vitest@5', 'vite@8'], 'node-test': [] },
    extra: ['@opentelemetry/api@1.10', '@opentelemetry/sdk-trace@3'],
    node: 24,
  }),
  'Nest 12, TypeORM 1, CommonJS, Jest 30, Node 24': stack({
    nest: 12,
    typeorm: 1,
    runners: jest(30),
    node: 24,
    resolution: 'bundler',
  }),
  'Nest 11, TypeORM 0.3, CommonJS, Jest 30, Node 22': stack({
    nest: 11,
    typeorm: 0.3,
    runners: jest(30),
    node: 22,
    resolution: 'bundler',
    extra: ['mysql2', 'sql.js'],
    engines: ['mariadb', 'sqljs'],
  }),
  'Nest 10, TypeORM 0.3, CommonJS, Jest 29, Node 20': stack({
    nest: 10,
    typeorm: 0.3,
    runners: jest(29),
    node: 20,
    resolution: 'node',
    typescript: 5,
  }),
  'nest new 11, no TypeORM, no passport, Jest 30, Node 20': generated({
    nest: 11,
    node: 20,
    plainSuite: true,
  }),
  'nest new 12, Node 24': generated({ nest: 12, node: 24 }),
  'nest new 12 with @nestjs/observe, a test of seven seconds, Node 24': longRun,
  'Nest 11, Prisma, Redis, a workspace, TypeScript 5 and 7, Node 22': workspace,
  'Nest 12, MikroORM 7, Vitest, Node 24': mikroOrm,
  'Nest 10, MikroORM 6.0, Jest 29, Node 20': oldMikroOrm,
  'Nest 10.0.0, OpenTelemetry API 1.0, TypeScript 5.0, Node 20': oldProject,
  'nock 15 and msw 3, Node 24': interceptors,
  ...Object.fromEntries(
    Object.keys(JEST_RELEASES).map((version) => [`the runner on Jest ${version}`, jestRelease(version)]),
  ),
  'publint, attw and the files of the tarball': lintPackage,
};

const queue = Object.entries(CHECKS).filter(([name]) => name.includes(process.argv[2] ?? ''));
const total = queue.length;
let failed = 0;

async function work() {
  for (let next = queue.shift(); next; next = queue.shift()) {
    const [name, check] = next;
    const startedAt = Date.now();
    const error = await check(name).catch((thrown) => thrown);
    if (error) failed++;
    console.log(
      `${error ? 'FAIL' : 'ok  '} ${name} (${Math.round((Date.now() - startedAt) / 1000)} s)${error ? `\n${error.message}` : ''}`,
    );
  }
}

try {
  await run(checkout, ['npm', 'pack', '--pack-destination', root]);
  const missing = [20, 22, 24].filter((major) => major !== parseInt(process.versions.node));
  await Promise.all(
    missing.map((major) => install(folder(`node${major}`, { 'package.json': {} }), [`node@${major}`])),
  );
  await Promise.all([work(), work()]);
} finally {
  if (process.env.KEEP) console.log(`Kept ${root}`);
  else rmSync(root, { recursive: true, force: true });
}
console.log(`${total - failed} passed, ${failed} failed`);
process.exitCode = failed > 0 || total === 0 ? 1 : 0;
