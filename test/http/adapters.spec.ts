import { Controller, Get, Query, Req, Res } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import { ExpressAdapter } from '@nestjs/platform-express';
import { FastifyAdapter } from '@nestjs/platform-fastify';
import express from 'express';
import { expect, it } from 'vitest';
import { inTest } from '../support/testbeds.js';

@Controller()
class Routes {
  @Get('find')
  find(@Query() query: object) {
    return query;
  }

  @Get('visit')
  visit(@Req() request: any, @Res({ passthrough: true }) response: any) {
    response.header('set-cookie', 'visit=1; Secure');
    return { cookie: request.headers.cookie, version: (request.raw ?? request).httpVersion };
  }
}

const boot = (adapter: any, configure: (app: any) => unknown = () => {}) =>
  inTest({
    async entryPoint() {
      const app = await NestFactory.create({ module: class App {}, controllers: [Routes] }, adapter);
      configure(app);
      await app.listen(80);
    },
  });

it('sends a nested query as given, or refuses it for a flat parser', async () => {
  const query = { where: { colour: 'red' } };
  const extended = await boot(new ExpressAdapter(), (app) => app.set('query parser', 'extended'));
  await extended.call(Routes).find(query).expect(query);
  const querystringParser = express().set('query parser', 'extended').get('query parser fn');
  const fastify = await boot(new FastifyAdapter({ routerOptions: { querystringParser } }));
  await fastify.call(Routes).find(query).expect(query);
  for (const Adapter of [ExpressAdapter, FastifyAdapter])
    await expect((await boot(new Adapter())).call(Routes).find(query)).rejects.toThrow('query parser');
});

it('calls an app that speaks only HTTP/2', async () => {
  const t = await boot(new FastifyAdapter({ http2: true }));
  await t.client.get('/visit').expect({ version: '2.0' });
  expect(t.spans.tree()).toBe('GET /visit');
});

it('sends a Secure cookie where a proxy is said to have ended TLS, and only there', async () => {
  const t = await boot(new ExpressAdapter());
  const visit = async (protocol: string) =>
    (await t.client.get('/visit').set('x-forwarded-proto', protocol)).body.cookie;
  expect([await visit('https'), await visit('https'), await visit('http')]).toEqual([
    undefined,
    'visit=1',
    undefined,
  ]);
});

it.each([
  [ExpressAdapter, ['/admin/jobs', '/docs']],
  [FastifyAdapter, ['/docs']],
])('audits the routes that are mounted on the adapter', async (Adapter, paths) => {
  const t = await boot(new Adapter(), (app) => {
    app.getHttpAdapter().get('/docs', (_: unknown, response: any) => response.send('docs'));
    app.getHttpAdapter().get('/closed', (_: unknown, response: any) => response.status(401).send());
    if (Adapter === ExpressAdapter)
      app.use(
        '/admin',
        express.Router().get('/jobs', (_, response) => response.end()),
      );
  });
  expect(await t.auditRoutes()).toHaveLength(2);
  expect((await t.auditRoutes({ mounted: true })).map(({ path }) => path)).toEqual([
    '/find',
    '/visit',
    ...paths,
  ]);
});
