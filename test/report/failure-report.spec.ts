import { Body, Catch, Controller, Logger, Post, Res } from '@nestjs/common';
import { DataSource } from 'typeorm';
import { expect, it } from 'vitest';
import { itemsApp } from '../database/fixtures/items.js';
import { inTest } from '../support/testbeds.js';

@Catch()
class Bare {
  catch(_: unknown, host: any) {
    host.switchToHttp().getResponse().status(500).end();
  }
}

@Controller()
class Routes {
  constructor(private readonly database: DataSource) {}

  @Post('crash')
  async crash() {
    new Logger('Shop').warn('about to crash');
    await this.database.query('SELECT name FROM item');
    throw new TypeError('no such price', { cause: new Error('empty catalog') });
  }

  @Post('echo')
  echo(@Body() body: any, @Res({ passthrough: true }) response: any) {
    new Logger('Shop').log(`got ${body.password} and ${body.text}`);
    response.cookie('sid', 'secret-session');
    return { ...body, accessToken: 'secret-token' };
  }
}

function app(env: object = { NO_COLOR: '1' }) {
  const base = itemsApp('sqljs', 'transaction');
  return inTest({
    ...base,
    rootModule: { ...base.rootModule, controllers: [Routes] },
    configureApp: (nest) => void nest.useGlobalFilters(new Bare()),
    configureEnvironment: (variables) => void Object.assign(variables, env),
  });
}

it('shows the request, the exception behind a bare 500, the logs and the spans with their SQL', async () => {
  const t = await app();
  await t.client.post('/crash').send({ sku: 'tea' });
  const parts = [
    'POST /crash → 500 Internal Server Error',
    '> {"sku":"tea"}',
    'TypeError: no such price',
    'at Routes.crash \\(test/report/failure-report.spec.ts:',
    'caused by Error: empty catalog',
    'WARN  \\[Shop\\] about to crash',
    '█ +[\\d.]+ ms  POST /crash ✗',
    'ms    SELECT name FROM item',
  ];
  expect(t.failureReport()).toMatch(new RegExp(parts.join('[^]*')));
});

it('masks credentials wherever they appear', async () => {
  const t = await app();
  await t.client
    .post('/echo?api_key=secret-key&page=2')
    .set({ authorization: 'Basic secret-header', cookie: 'a=secret-cookie' })
    .send({
      password: 'secret-password',
      nested: { clientSecret: ['secret-list'] },
      text: 'postgres://app:secret-url@db',
    });
  expect(t.failureReport()).toContain('page=2');
  expect(t.failureReport()).not.toContain('secret-');
});

it('escapes control characters', async () => {
  const t = await app();
  await t.client.post('/echo').send({ text: '\u001b[2J\r\nforged\u009b\u202e' });
  expect(t.failureReport()).toContain('\\u001b[2J\\r\\nforged\\u009b\\u202e');
  expect(t.failureReport().replaceAll('\n', '')).not.toMatch(/\p{Cc}/u);
});

it('is bounded, and keeps the failed request', async () => {
  const t = await app();
  await t.client.post('/crash');
  for (let count = 0; count < 100; count++) await t.client.post('/echo').send({ text: 'x'.repeat(50_000) });
  expect(t.failureReport().length).toBeLessThan(20_000);
  expect(t.failureReport()).toMatch(/Requests \(5 of 101\)[^]*no such price/);
});

it.each([
  [{ FORCE_COLOR: '1', NO_COLOR: undefined }, true],
  [{ FORCE_COLOR: '1', NO_COLOR: '1' }, false],
])('with %o has colour: %s', async (env, colored) => {
  const t = await app(env);
  await t.client.post('/crash');
  expect(t.failureReport().includes('\u001b[')).toBe(colored);
});

it('points to the route with its prefix when a request has left that out', async () => {
  @Controller('users')
  class Users {
    @Post(':id/ban') ban(@Res() response: any) {
      response.status(404).end();
    }
  }
  const t = await inTest({
    rootModule: { controllers: [Users] },
    configureApp: (nest) => void nest.setGlobalPrefix('api/v1'),
  });
  for (const path of ['/api/v1/users/7/ban', '/teams/7/ban', '/7/ban']) await t.client.post(path).expect(404);
  await t.client.get('/users/7/ban').expect(404);
  expect(t.failureReport()).not.toContain('Did you mean');

  await t.client.post('/users/7/ban?now=1').expect(404);
  expect(t.failureReport()).toContain('Did you mean POST /api/v1/users/:id/ban');
});
