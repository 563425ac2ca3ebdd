import { randomUUID } from 'node:crypto';
import {
  Body,
  Controller,
  ForbiddenException,
  Get,
  Headers,
  Param,
  Post,
  Redirect,
  Req,
  Res,
  Sse,
  UnauthorizedException,
  UseGuards,
} from '@nestjs/common';
import cookieParser from 'cookie-parser';
import { useTestbed } from 'nest-testbed/vitest';
import { interval, map } from 'rxjs';
import { MoreThan } from 'typeorm';
import { describe, expect, it } from 'vitest';
import { Item, itemsApp, Note } from '../database/fixtures/items.js';
import { started, testbedClass } from '../support/testbeds.js';

@Controller()
class Site {
  @Get('form')
  form(@Res({ passthrough: true }) response: any) {
    const token = randomUUID();
    response.cookie('csrf', token);
    return `<input name="csrf" value="${token}">`;
  }

  @Post('form')
  @Redirect('/thanks')
  submit(@Req() request: any, @Body('csrf') csrf: string) {
    if (!csrf || csrf !== request.cookies.csrf) throw new ForbiddenException();
  }

  @Get('who')
  who(@Req() request: any, @Headers() headers: object) {
    return { port: request.socket.remotePort, headers };
  }

  @Post('made')
  made(@Res({ passthrough: true }) response: any) {
    response.location('/made/1');
  }

  @Get('crash')
  crash() {
    throw new RangeError('out of tea');
  }
}

const base = itemsApp('postgres', 'transaction');
const t = useTestbed(
  testbedClass({
    ...base,
    rootModule: { ...base.rootModule, controllers: [Site] },
    configureApp: (app) => void app.use(cookieParser()),
  }),
);

describe('clients', () => {
  it('post a form with a CSRF token, each from its own cookie jar', async () => {
    const form = await t.client.get('/form');
    const csrf = /value="(.*?)"/.exec(form.text)![1];

    expect(await t.client.post('/form').type('form').send({ csrf })).toRedirectTo('/thanks');
    expect(await t.createClient().post('/form').type('form').send({ csrf })).toHaveStatus('FORBIDDEN');
  });

  it('send default headers, no cookie of an earlier test and no header of ours', async () => {
    const client = t.createClient({ headers: { 'x-a': '1', 'x-b': '1' } });
    expect((await client.get('/who').set('x-b', '2')).body.headers).toMatchObject({ 'x-a': '1', 'x-b': '2' });
    expect(Object.keys((await t.client.get('/who')).body.headers).toSorted()).toEqual([
      'accept-encoding',
      'connection',
      'host',
    ]);
  });

  it('keep connections alive, and complete 200 requests at once', async () => {
    expect((await t.client.get('/who')).body.port).toBe((await t.client.get('/who')).body.port);
    await Promise.all(Array.from({ length: 200 }, () => t.client.get('/who').expect(200)));
    expect(t.spans.filter('GET /who')).toHaveLength(202);
  });
});

describe('matchers', () => {
  it('take a status by number or name, and a location', async () => {
    const made = await t.client.post('/made');
    for (const status of [201, 'CREATED', 'Created']) expect(made).toHaveStatus(status);
    expect(made).not.toHaveStatus('OK');
    expect(made).toBeCreatedAt(/^\/made\/\d$/);
    expect(made).not.toBeCreatedAt('/made/2');
    expect(made).not.toRedirectTo('/made/1');
    expect(() => expect(made).not.toHaveStatus('FINE')).toThrow('"FINE" is not an HTTP status');
    expect(() => expect(Promise.resolve(made)).not.toHaveStatus(200)).toThrow('await it first');
  });

  it("show the request, the body and the server's exception", async () => {
    const response = await t.client.get('/crash');
    expect(() => expect(response).toHaveStatus(200)).toThrow(
      /expected 200 OK, and got 500[^]*GET \/crash[^]*Internal server error[^]*RangeError: out of tea/,
    );
  });

  it('find a row, or show the nearest ones', async () => {
    await t.database.manager.insert(Note, [{ text: 'linked', item: { id: 1 } }, { text: 'loose' }]);
    t.queries.clear();
    await expect(t.database).toHaveRow(Item, { name: /seed/, id: MoreThan(0) });
    await expect(t.database).toHaveRow(Note, { text: 'linked', item: { name: 'seeded' } });
    await expect(t.database).not.toHaveRow(Note, { text: 'linked', item: null });
    await expect(expect(t.database).toHaveRow(Item, { name: 'seeded', stock: 2 })).rejects.toThrow(
      /nearest rows:\n.*seeded.*\n +stock is 0, not 2/,
    );
    await expect(expect(t.database).toHaveRow(Item, { name: undefined })).rejects.toThrow(
      'a value or null for "name"',
    );
    expect(t.queries.all()).toEqual([]);
  });
});

it('audits routes anonymously, event streams too', async () => {
  const refuse = (error: Error) => ({ canActivate: () => Promise.reject(error) });
  @Controller()
  class Routes {
    @UseGuards(refuse(new UnauthorizedException()))
    @Get('mine/:id')
    mine() {}
    @UseGuards(refuse(new ForbiddenException()))
    @Post('admin')
    admin() {}
    @Post('forgotten/:id')
    forgotten(@Param('id') _id: string) {}
    @Sse('events')
    events() {
      return interval(1).pipe(map((data) => ({ data: String(data) })));
    }
  }
  const audited = await started({ rootModule: { controllers: [Routes] } });
  expect(await audited.auditRoutes()).toEqual([
    { method: 'POST', path: '/forgotten/:id', controller: Routes, handler: 'forgotten', status: 201 },
    { method: 'GET', path: '/events', controller: Routes, handler: 'events', status: 200 },
  ]);
});
