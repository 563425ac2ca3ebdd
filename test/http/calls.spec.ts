import {
  Body,
  Controller,
  createParamDecorator,
  Get,
  Headers,
  Module,
  Param,
  Patch,
  Post,
  Query,
  Req,
  UploadedFile,
  UseInterceptors,
  Version,
  VersioningType,
} from '@nestjs/common';
import { NestFactory, RouterModule } from '@nestjs/core';
import { ExpressAdapter, FileInterceptor } from '@nestjs/platform-express';
import { FastifyAdapter } from '@nestjs/platform-fastify';
import { useTestbed } from 'nest-testbed/vitest';
import { describe, expect, it } from 'vitest';
import { started, testbedClass } from '../support/testbeds.js';

const Tenant = createParamDecorator((_, context) => context.switchToHttp().getRequest().headers['x-tenant']);

class Crud {
  @Get('one/:id')
  findOne(@Param('id') id: string | number) {
    return { id };
  }
}

@Controller('things')
class Things extends Crud {
  @Get('search')
  search(@Query() query: object, @Query('page') _page?: number) {
    return query;
  }

  @Patch(':shop/:id')
  update(
    @Req() _request: unknown,
    @Param() params: { shop: string; id: number },
    @Body() body: object,
    @Headers('x-why') why?: string,
  ) {
    return { params, body, why };
  }

  @Post('rename')
  rename(@Body('name') name: string, @Body('at') at: Date, @Headers() headers: Record<string, string>) {
    return { name, at, etag: headers['if-match'] };
  }

  @Get('tenant')
  tenant(@Tenant() tenant: string, @Query('q') q: string) {
    return { tenant, q };
  }

  @Get(['list', 'list/:page'])
  list(@Param('page') page?: number) {
    return { page };
  }

  helper() {}
}

@Controller('health')
class Health {
  @Get()
  check(@Req() request: any) {
    return { url: request.url };
  }
}

@Module({ controllers: [Things] })
class Admin {}

const ODD = 'a/b ?#%&+é';

describe.each([
  ['Express', ExpressAdapter, 'optional{/:id}', 'files/*path', 'path'],
  ['Fastify', FastifyAdapter, 'optional/:id?', 'files/*', '*'],
])('on %s', (_, Adapter, optional, wildcard, wildcardName) => {
  @Controller()
  class Patterns {
    @Get(optional)
    optional(@Param('id') id?: string) {
      return { id };
    }
    @Get(wildcard)
    file(@Param(wildcardName) path: string | string[]) {
      return { path: [path].flat().join('/') };
    }
  }

  @Controller({ path: 'versioned', version: '1' })
  class Versioned {
    @Get()
    one() {
      return { version: 1 };
    }
    @Get()
    @Version('2')
    two() {
      return { version: 2 };
    }
  }

  const entry = (root: any, configure: (app: any) => void) => async () => {
    const app = await NestFactory.create(root, new Adapter());
    configure(app);
    await app.listen(80);
  };
  const root = {
    imports: [Admin, RouterModule.register([{ path: 'admin', module: Admin }])],
    controllers: [Health, Patterns],
  };
  const t = useTestbed(
    testbedClass({ entryPoint: entry(root, (app) => app.setGlobalPrefix('api', { exclude: ['health'] })) }),
  );

  it("takes the route from the app's prefix, exclusions, modules and base classes", async () => {
    await t.call(Things).findOne(7).expect({ id: '7' });
    await t.call(Health).check().expect({ url: '/health' });
    expect(t.spans.tree()).toBe('GET /api/admin/things/one/:id\nGET /health');
    expect(t.routes).toContainEqual({ method: 'GET', path: '/health', controller: Health, handler: 'check' });
  });

  it('escapes arguments, and sends arrays and dates', async () => {
    await t.call(Things).findOne(ODD).expect({ id: ODD });
    await t
      .call(Things)
      .search({ q: ODD, tags: ['a', 'b'], since: new Date(0), none: undefined }, 2)
      .query({ more: 1 })
      .expect({ q: ODD, tags: ['a', 'b'], since: '1970-01-01T00:00:00.000Z', page: '2', more: '1' });
    await t
      .call(Things)
      .rename('tea', new Date(0), { 'if-match': '1' })
      .expect({ name: 'tea', at: '1970-01-01T00:00:00.000Z', etag: '1' });
  });

  it('lets the arguments of the server be left out, or be undefined', async () => {
    const expected = { params: { shop: 'a', id: '1' }, body: [{ n: 1 }], why: 'typo' };
    await t
      .call(Things)
      .update({ shop: 'a', id: 1 }, [{ n: 1 }], 'typo')
      .expect(expected);
    await t
      .call(Things)
      .update(undefined, { shop: 'a', id: 1 }, [{ n: 1 }])
      .set('x-why', 'typo')
      .expect(expected);
  });

  it('fills optional and wildcard segments, and picks among several paths', async () => {
    await t.call(Patterns).optional().expect({});
    await t.call(Patterns).optional('7').expect({ id: '7' });
    await t.call(Patterns).file('a b/c').expect({ path: 'a b/c' });
    await t.call(Things).list().expect({});
    await t.call(Things).list(2).expect({ page: '2' });
    expect(t.spans).toHaveSpan('GET /api/admin/things/list/:page');
  });

  it('names a missing parameter, a method that is no route and a controller that the app lacks', () => {
    expect(() => t.call(Things).findOne()).toThrow('Things.findOne(): the path parameter "id"');
    expect(() => t.call(Things).findOne('..')).toThrow('cannot send ".."');
    expect(() => t.call(Things).helper()).toThrow('Things.helper(): it is not a route');
    expect(() => t.call(Versioned)).toThrow(
      'cannot call Versioned: the app has no routes of that controller',
    );
  });

  it.each([
    { type: VersioningType.URI },
    { type: VersioningType.HEADER, header: 'x-version' },
    { type: VersioningType.MEDIA_TYPE, key: 'v=' },
  ])('asks for the version with %o', async (versioning) => {
    const versioned = await started({
      entryPoint: entry({ controllers: [Versioned] }, (app) => app.enableVersioning(versioning)),
    });
    await versioned.call(Versioned).one().expect({ version: 1 });
    await versioned.call(Versioned).two().expect({ version: 2 });
  });
});

it('writes brackets for a parser that reads them', async () => {
  const t = await started({
    rootModule: Admin,
    configureApp: (app: any) => void app.set('query parser', 'extended'),
  });
  const query = { tags: ['one'], filter: { price: { max: '5' } }, sort: [{ by: 'name' }] };
  await t.call(Things).search(query).expect(query);
});

it('sends the body as fields beside an attached file', async () => {
  @Controller()
  class Uploads {
    @Post()
    @UseInterceptors(FileInterceptor('file'))
    upload(@UploadedFile() file: any, @Body() body: { title: string }) {
      return { title: body.title, size: file.size };
    }
  }
  const t = await started({ rootModule: { controllers: [Uploads] } });
  await t
    .call(Uploads)
    .upload({ title: 'Tea' })
    .attach('file', Buffer.from('abc'), 'a.txt')
    .expect({ title: 'Tea', size: 3 });
});

it('runs middleware in order, which may bind a custom decorator or change any part', async () => {
  const t = await started({
    rootModule: Admin,
    configureCalls(calls) {
      calls.use((call) => {
        if (call.controller === Things && call.method === 'tenant')
          call.headers['x-tenant'] = String(call.args[0]);
        call.query.q += ' first';
        call.path = call.path.replace(':shop', 'main');
      });
      calls.use(async (call) => {
        call.query.q += ' second';
        call.body &&= { wrapped: call.body };
      });
    },
  });
  await t.call(Things).tenant('acme', 'tea').expect({ tenant: 'acme', q: 'tea first second' });
  await t
    .call(Things)
    .update({ id: 1 } as any, { n: 1 })
    .expect({ params: { shop: 'main', id: '1' }, body: { wrapped: { n: 1 } } });
  await expect(t.call(Things).findOne()).rejects.toThrow('the path parameter "id"');
});
