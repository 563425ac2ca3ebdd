import {
  Controller,
  Get,
  Inject,
  Injectable,
  mixin,
  Module,
  Post,
  Scope,
  UseGuards,
  UseInterceptors,
} from '@nestjs/common';
import { ContextIdFactory, LazyModuleLoader, REQUEST } from '@nestjs/core';
import { AuthGuard } from '@nestjs/passport';
import { FileInterceptor } from '@nestjs/platform-express';
import { of } from 'rxjs';
import { expect, it, onTestFinished } from 'vitest';
import { inTest, started } from '../support/testbeds.js';

function GroupGuard(group: string) {
  class Guard {
    canActivate() {
      return group === 'everyone';
    }
  }
  return mixin(Guard);
}

@Controller()
class Guarded {
  @Get('staff') @UseGuards(GroupGuard('staff')) staff() {}
  @Get('admin') @UseGuards(GroupGuard('admin')) admin() {}
  @Get('jwt') @UseGuards(AuthGuard('jwt')) jwt() {}
  @Post('file') @UseInterceptors(FileInterceptor('file')) file() {}
}

const open = { canActivate: () => true };
const guarded = (token: any, double: object = open) =>
  inTest({
    rootModule: { controllers: [Guarded] },
    configureServices: (services) => void services.replace(token).useValue(double),
  });

it.each([
  ['the factory', GroupGuard, 200],
  ['one call of it', GroupGuard('staff'), 403],
])('replaces the guards of a factory by %s', async (_, token, admin) => {
  const t = await guarded(token);
  await t.client.get('/staff').expect(200);
  await t.client.get('/admin').expect(admin);
});

it("replaces what Nest's factories make, and refuses arguments that the app never gives", async () => {
  await (await guarded(AuthGuard)).client.get('/jwt').expect(200);
  for (const token of [FileInterceptor, FileInterceptor('file')])
    await (await guarded(token, { intercept: () => of('fake') })).client.post('/file').expect('fake');
  await expect(guarded(GroupGuard('guests'))).rejects.toThrow('no module of the app provides it');
});

it('replaces a provider of a lazy module, and fails the stop if none ever matched', async () => {
  @Module({ providers: [{ provide: 'late', useValue: 'real' }] })
  class Late {}
  @Injectable()
  class Loader {
    constructor(private readonly lazy: LazyModuleLoader) {}
    load = async () => (await this.lazy.load(() => Late)).get('late');
  }
  const replacing = (token: string) =>
    started({
      rootModule: { providers: [Loader] },
      configureServices: (services) => void services.replace(token).useValue('fake'),
    });
  const t = await replacing('late');
  expect(await t.get(Loader).load()).toBe('fake');
  await t.stop();
  await expect((await replacing('lait')).stop()).rejects.toThrow('cannot replace "lait"');
});

it("resolves a durable provider as the tenant's", async () => {
  @Injectable({ scope: Scope.REQUEST, durable: true })
  class Tenant {
    constructor(@Inject(REQUEST) readonly payload: unknown) {}
  }
  const ids: Record<string, any> = {};
  ContextIdFactory.apply({
    attach: (id, { tenant }: any) => ({
      payload: { tenant },
      resolve: ({ isTreeDurable }) => (isTreeDurable ? (ids[tenant] ??= ContextIdFactory.create()) : id),
    }),
  });
  onTestFinished(() => ContextIdFactory.apply(undefined as never));
  const t = await inTest({ rootModule: { providers: [Tenant] } });
  const [a, b, again] = [
    await t.resolve(Tenant, { tenant: 'a' }),
    await t.resolve(Tenant, { tenant: 'b' }),
    await t.resolve(Tenant, { tenant: 'a' }),
  ];
  expect([a.payload, b.payload, again === a]).toEqual([{ tenant: 'a' }, { tenant: 'b' }, true]);
});

it('gives and stubs every copy of a provider, and says so in the report', async () => {
  class Clock {
    now = 1;
  }
  const imports = [class A {}, class B {}].map((module) => ({ module, providers: [Clock] }));
  const t = await inTest({ rootModule: { imports } });
  t.stub(Clock, { now: 2 });
  expect([t.get(Clock).now, ...t.getAll(Clock).map(({ now }) => now)]).toEqual([2, 2, 2]);
  expect(t.failureReport()).toContain('t.get(Clock) gave one of 2 copies. t.getAll()');
});

it('says what to use in place of get() in configureApp', async () => {
  const configureApp = function (this: any) {
    this.get('x');
  };
  await expect(started({ rootModule: {}, configureApp })).rejects.toThrow('app.get(Token)');
});
