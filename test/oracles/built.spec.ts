// An app answers under the library as its own build does.
import { once } from 'node:events';
import { createServer as createHttpServer } from 'node:http';
import { createServer, type AddressInfo, type Server } from 'node:net';
import { resolve } from 'node:path';
import { createInterface } from 'node:readline';
import { expect, onTestFinished, test, vi } from 'vitest';
import { UndoStack } from '../../lib/core/undo-stack.js';
import { hashPassword } from '../../sample-app/src/auth/passwords.js';
import { hasRedis } from '../support/machine.js';
import type { App } from './built/app.js';
import { builtProject, type Settings } from './built/built-project.js';
import { compareWithBuild } from './built/compare.js';
import { countOr } from './seeded.js';

// Every plugin is on, and redis() needs its server.
const it = test.runIf(hasRedis);

vi.setConfig({ testTimeout: 240_000 + 200 * countOr(0) });
// The projects then share the embedded servers of the other tests.
vi.stubEnv('TESTBED_CACHE_DIR', resolve('node_modules/.cache/nest-testbed'));

async function compared(app: App) {
  const undo = new UndoStack();
  onTestFinished(() => undo.unwind());
  const comparison = await compareWithBuild(app, undo);
  expect(comparison.failure).toBeUndefined();
  return comparison;
}

async function portOf(server: Server) {
  await once(server.listen(0, '127.0.0.1'), 'listening');
  onTestFinished(() => void server.close());
  return (server.address() as AddressInfo).port;
}

/** Takes every mail. */
const mailServer = () =>
  createServer((socket) => {
    let isInMail = false;
    socket.on('error', () => {}).write('220 ready\r\n');
    createInterface({ input: socket, crlfDelay: Infinity }).on('line', (line) => {
      if (isInMail && line !== '.') return;
      isInMail = line === 'DATA';
      socket.write(isInMail ? '354 go on\r\n' : '250 ok\r\n');
    });
  });

it('answers as the build of the shop does', async () => {
  const { app, read, write } = await builtProject({
    sources: 'sample-app/src',
    builder: 'tsc',
    runner: 'vitest',
    esm: true,
    dependencies: ['typeorm', '@nestjs/typeorm', 'pg', 'bullmq', 'nodemailer'],
  });
  const payment = { id: 'payment-1' };
  const replies = { 'POST https://pay.example/*': { json: payment } };
  write({
    '.env.test':
      'JWT_SECRET=for-tests-only\nREDIS_URL=redis://127.0.0.1:1\nDATABASE_URL=postgres://shop@127.0.0.1:1/shop',
    'test/app-test.ts': String(read('test/app-test.ts')).replace(
      'network({ offlineBoot: true })',
      `network(${JSON.stringify({ replies })})`,
    ),
  });
  const payments = createHttpServer((_, response) => response.end(JSON.stringify(payment)));
  const hash = await hashPassword('open sesame');
  const signIn = (email: string, password: string, status: number) => ({
    method: 'POST',
    path: '/api/auth/login',
    body: { email, password },
    status,
  });
  const tea = { sku: 'tea', name: 'Green tea', priceCents: 450, stock: 40 };

  const { differences, plugins } = await compared({
    ...app,
    env: {
      DATABASE_URL: '{postgres}',
      REDIS_URL: '{redis}',
      PAYMENTS_URL: `http://127.0.0.1:${await portOf(payments)}`,
      SMTP_URL: `smtp://127.0.0.1:${await portOf(mailServer())}`,
    },
    sql: [
      `INSERT INTO users (email, password_hash, roles)
       VALUES ('customer@example.com', '${hash}', '{customer}'), ('admin@example.com', '${hash}', '{admin}')`,
    ],
    first: [
      signIn('customer@example.com', 'a guess', 401),
      signIn('customer@example.com', 'open sesame', 200),
      { method: 'POST', path: '/api/products', body: tea, status: 403 },
      signIn('admin@example.com', 'open sesame', 200),
      { method: 'POST', path: '/api/products', body: tea, status: 201 },
      { method: 'POST', path: '/api/orders', body: { sku: 'tea' }, status: 201 },
      { method: 'POST', path: '/api/orders/1/receipt', status: 202 },
    ],
  });

  expect(differences).toEqual([]);
  expect(plugins.toSorted()).toEqual(Object.keys(await import('nest-testbed/plugins')).toSorted());
});

async function comparedTeas(settings: Omit<Settings, 'sources'>) {
  const { app } = await builtProject({
    sources: 'test/oracles/fixtures/builders/src',
    dependencies: ['class-validator', 'class-transformer'],
    compilerOptions: { paths: { '@shared/*': ['./src/shared/*'] } },
    ...settings,
  });
  const first = [
    { method: 'POST', path: '/session', status: 303 },
    { method: 'GET', path: '/session', status: 200 },
    { method: 'POST', path: '/teas', body: { name: 'Sencha', grams: 5 }, status: 201 },
  ];
  return compared({ ...app, first });
}

const plugins = ['@nestjs/graphql'];

it.each<Omit<Settings, 'sources'>>([
  { builder: 'tsc', runner: 'jest', esm: false, plugins },
  { builder: 'swc', runner: 'jest', esm: false, plugins },
  { builder: 'webpack', runner: 'jest', esm: false },
  { builder: 'rspack', runner: 'jest', esm: true },
])('answers under $runner as the build of $builder does', async (settings) => {
  expect((await comparedTeas(settings)).differences).toEqual([]);
});

it('has the guard that a slow bootstrap adds late', async () => {
  const { app } = await builtProject({
    sources: 'test/oracles/fixtures/slow-boot/src',
    builder: 'swc',
    runner: 'vitest',
    esm: true,
    dependencies: ['pg'],
  });
  const first = [{ method: 'GET', path: '/secrets', status: 403 }];
  expect((await compared({ ...app, env: { DATABASE_URL: '{postgres}' }, first })).differences).toEqual([]);
});

it('tells when the app that ships was compiled in another way', async () => {
  const { differences } = await comparedTeas({
    builder: 'tsc',
    buildWith: ['--builder', 'swc'],
    runner: 'vitest',
    esm: true,
    plugins,
  });
  const report = differences.join('\n');
  expect(report).toContain('body.kettle.litres: 2 ≠ undefined');
  expect(report).toContain('body.grams: "Object" ≠ "Number"');
  expect(report).toMatch(/GET \/compiled\/plugin\s+body\.0: undefined ≠ "name"/);
});
