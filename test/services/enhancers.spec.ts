import {
  Catch,
  ConflictException,
  Controller,
  Get,
  Injectable,
  Module,
  NotFoundException,
  Query,
  Scope,
  UseFilters,
  UseGuards,
  UseInterceptors,
  UsePipes,
  type MiddlewareConsumer,
} from '@nestjs/common';
import { APP_FILTER, APP_GUARD, APP_INTERCEPTOR, APP_PIPE, NestFactory } from '@nestjs/core';
import { beforeEach, describe, expect, it } from 'vitest';
import { started } from '../support/testbeds.js';

let trail: string[] = [];
beforeEach(() => void (trail = []));

/** A class that is a guard, a pipe and an interceptor, and notes its name when it runs. */
function enhancer(name: string, scope = Scope.DEFAULT) {
  @Injectable({ scope })
  class Enhancer {
    canActivate() {
      return !!trail.push(name);
    }
    transform(value: unknown) {
      return trail.push(name) && value;
    }
    intercept(_: unknown, next: any) {
      return trail.push(name) && next.handle();
    }
  }
  return Enhancer;
}

const KINDS = {
  guard: [UseGuards, APP_GUARD, 'useGlobalGuards'],
  pipe: [UsePipes, APP_PIPE, 'useGlobalPipes'],
  interceptor: [UseInterceptors, APP_INTERCEPTOR, 'useGlobalInterceptors'],
} as const;
const BINDINGS = [
  'decorator',
  'decorator instance',
  'APP_* class',
  'APP_* scoped class',
  'APP_* value',
  'main.ts',
];

describe.each(Object.entries(KINDS))('a %s', (_, [decorator, token, method]) => {
  describe.each(['useValue', 'useClass'])('with %s', (how) => {
    it.each(BINDINGS)('is replaced in its place when bound by %s', async (binding) => {
      const scope = binding.includes('scoped') ? Scope.REQUEST : Scope.DEFAULT;
      const classes = ['before', 'real', 'after'].map((name) => enhancer(name, scope));
      const bound: any[] = /instance|value|main/.test(binding) ? classes.map((type) => new type()) : classes;
      const Fake = enhancer('fake');

      @Controller()
      @decorator(...(binding.startsWith('decorator') ? bound : []))
      class Routes {
        @Get()
        get(@Query('a') _a: string) {}
      }
      const providers = binding.startsWith('APP')
        ? bound.map((each) => ({
            provide: token,
            [binding.endsWith('value') ? 'useValue' : 'useClass']: each,
          }))
        : [];
      const t = await started({
        async entryPoint() {
          const app = await NestFactory.create({ controllers: [Routes], providers } as any);
          if (binding === 'main.ts') app[method](...bound);
          await app.listen(80);
        },
        configureServices(services) {
          if (how === 'useClass') services.replace(classes[1]).useClass(Fake);
          else services.replace(classes[1]).useValue(new Fake());
        },
      });
      await t.client.get('/').expect(200);
      expect(trail).toEqual(['before', 'fake', 'after']);
    });
  });
});

it.each(['decorator', 'APP_FILTER', 'instance'])(
  'replaces a filter bound by %s, which still catches only its own',
  async (binding) => {
    const answer = (text: string) => (_: unknown, host: any) =>
      void host.switchToHttp().getResponse().send(text);

    @Catch(NotFoundException)
    class Missing {
      catch(error: unknown, host: any) {
        answer('real')(error, host);
      }
    }

    @Controller()
    @UseFilters(...(binding === 'decorator' ? [Missing] : []))
    class Routes {
      @Get()
      get(@Query('conflict') conflict: string) {
        throw conflict ? new ConflictException() : new NotFoundException();
      }
    }
    const t = await started({
      rootModule: {
        controllers: [Routes],
        providers: binding === 'APP_FILTER' ? [{ provide: APP_FILTER, useClass: Missing }] : [],
      },
      configureApp: (app) => void (binding === 'instance' && app.useGlobalFilters(new Missing())),
      configureServices: (services) => void services.replace(Missing).useValue({ catch: answer('fake') }),
    });
    await t.client.get('/').expect('fake');
    await t.client.get('/?conflict=1').expect(409);
  },
);

it.each(['useValue', 'useClass'])('replaces a middleware with %s, and keeps its routes', async (how) => {
  const middleware = (name: string) =>
    class {
      use(_request: unknown, _response: unknown, next: () => void) {
        trail.push(name);
        next();
      }
    };
  const [Real, Other, Fake] = ['real', 'other', 'fake'].map(middleware);

  @Module({})
  class App {
    configure(consumer: MiddlewareConsumer) {
      consumer.apply(Real, Other).exclude('shop/open').forRoutes('shop/*rest');
    }
  }
  const t = await started({
    rootModule: App,
    configureServices: (services) =>
      void (how === 'useClass'
        ? services.replace(Real).useClass(Fake)
        : services.replace(Real).useValue(new Fake())),
  });
  for (const path of ['/shop/cart', '/shop/open', '/elsewhere']) await t.client.get(path);
  expect(trail).toEqual(['fake', 'other']);
  await expect(
    started({ rootModule: App, configureServices: (services) => void services.replace(Fake).useValue({}) }),
  ).rejects.toThrow('cannot replace');
});
