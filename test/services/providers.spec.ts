import { Controller, Get, Global, Inject, Injectable, Module, Scope } from '@nestjs/common';
import { ConfigModule, ConfigService } from '@nestjs/config';
import { REQUEST } from '@nestjs/core';
import { IntegrationTestBase, type Services } from 'nest-testbed';
import { describe, expect, it, vi } from 'vitest';
import { asTest, inTest, started } from '../support/testbeds.js';

@Injectable()
class MailService {
  send() {
    return 'real';
  }
}

@Injectable({ scope: Scope.REQUEST })
class Tenant {
  constructor(@Inject(REQUEST) readonly request: any) {}
  send() {
    return 'real';
  }
}

@Injectable({ scope: Scope.TRANSIENT })
class Stamp extends MailService {}

@Injectable({ scope: Scope.REQUEST })
class Basket {
  constructor(readonly tenant: Tenant) {}
}

class Fake {
  send() {
    return 'fake';
  }
}

function user(path: string, token: any) {
  @Controller(path)
  class User {
    constructor(@Inject(token) private readonly mail: MailService) {}
    @Get()
    get() {
      return this.mail.send();
    }
  }
  return User;
}

@Module({ providers: [MailService], controllers: [user('deep', MailService)] })
class MailModule {}

@Module({
  imports: [MailModule],
  providers: [MailService, Tenant, Stamp, Basket, { provide: 'value', useValue: new MailService() }],
  controllers: [
    user('top', MailService),
    user('request', Tenant),
    user('transient', Stamp),
    user('value', 'value'),
  ],
})
class App {}

const PATHS = ['/deep', '/top', '/request', '/transient', '/value'];
const answers = (t: IntegrationTestBase) =>
  Promise.all(PATHS.map(async (path) => (await t.client.get(path)).text));

describe('replace', () => {
  it.each<[string, (replace: ReturnType<Services['replace']>) => unknown]>([
    ['useValue', (replace) => replace.useValue(new Fake())],
    ['useClass', (replace) => replace.useClass(Fake)],
    [
      'useFactory',
      (replace) => replace.useFactory({ factory: (word) => ({ send: () => word }), inject: ['word'] }),
    ],
    [
      'a double that answers to every name',
      (replace) => replace.useValue(new Proxy({}, { get: () => () => 'fake' })),
    ],
    ["Vitest's mocks", (replace) => replace.useValue({ send: vi.fn().mockReturnValue('fake') })],
  ])('reaches private, repeated, scoped and value providers with %s', async (_, use) => {
    const t = await started({
      rootModule: App,
      configureServices(services) {
        services.add({ provide: 'word', useValue: 'fake' });
        for (const token of [MailService, Tenant, Stamp, 'value']) use(services.replace(token));
      },
    });
    expect(await answers(t)).toEqual(PATHS.map(() => 'fake'));
  });

  it("lets a subclass win over its parent, and keeps Nest's builder at hand", async () => {
    class Parent extends IntegrationTestBase {
      override rootModule = App;
      override configureServices(services: Services) {
        services.replace(MailService).useClass(Fake);
        services.builder.overrideProvider('value').useValue({ send: () => 'builder' });
      }
    }
    class Child extends Parent {
      override configureServices(services: Services) {
        super.configureServices(services);
        services.replace(MailService).useValue({ send: () => 'child' });
      }
    }
    const t = new Child();
    await t.start();
    expect(await answers(t).finally(() => t.stop())).toEqual(['child', 'child', 'real', 'real', 'builder']);
  });

  it('fails the start when it matches nothing, and suggests the nearest name', async () => {
    class MailerService {}
    await expect(
      started({
        rootModule: MailModule,
        configureServices: (services) => void services.replace(MailerService).useValue({}),
      }),
    ).rejects.toThrow(
      'nest-testbed: cannot replace "MailerService": no module of the app provides it.\nDid you mean "MailService" (MailModule)? To add a new provider, use services.add().',
    );
  });
});

describe('replaceModule', () => {
  @Module({})
  class Smtp {
    static register() {
      const connect = () => Promise.reject(new Error('the real module was built'));
      return {
        module: Smtp,
        providers: [{ provide: MailService, useFactory: connect }],
        exports: [MailService],
      };
    }
  }

  @Module({ providers: [{ provide: MailService, useClass: Fake }], exports: [MailService] })
  class FakeSmtp {}

  @Global()
  @Module({ imports: [Smtp.register()], exports: [Smtp] })
  class Core {}

  const rootModule = { imports: [Core], controllers: [user('mail', MailService)] };

  it('matches a dynamic module by its class, through a re-export, for that boot only', async () => {
    const t = await started({
      rootModule,
      configureServices: (services) => void services.replaceModule(Smtp, FakeSmtp),
    });
    await t.client.get('/mail').expect('fake');
    await expect(started({ rootModule })).rejects.toThrow('the real module was built');
  });

  it('matches an async global module, and keeps it global', async () => {
    @Module({ providers: [{ provide: ConfigService, useClass: Fake }], exports: [ConfigService] })
    class FakeConfig {}
    @Module({ controllers: [user('config', ConfigService)] })
    class Feature {}
    const t = await started({
      rootModule: { imports: [ConfigModule.forRoot({ isGlobal: true }), Feature] },
      configureServices: (services) => void services.replaceModule(ConfigModule, FakeConfig),
    });
    await t.client.get('/config').expect('fake');
  });

  it('fails the start when the app does not import the module', async () => {
    await expect(
      started({
        rootModule: App,
        configureServices: (services) => void services.replaceModule(Smtp, FakeSmtp),
      }),
    ).rejects.toThrow('cannot replace the module "Smtp"');
  });
});

it('tests one controller alone with mockMissing', async () => {
  const t = await started({
    rootModule: { controllers: [user('alone', MailService)] },
    configureServices: (services) => void services.mockMissing(() => new Fake()),
  });
  await t.client.get('/alone').expect('fake');
});

it('resolves scoped providers from one scope for each test', async () => {
  const t = await started({ rootModule: App });
  const first = await asTest(t, async () => {
    expect((await t.resolve(Basket)).tenant).toBe(await t.resolve(Tenant));
    expect((await t.resolve(Tenant, { id: 7 })).request).toEqual({ id: 7 });
    return t.resolve(Tenant);
  });
  await asTest(t, async () => expect(await t.resolve(Tenant)).not.toBe(first));
});

it('stubs every instance of a provider until the test ends', async () => {
  const t = await inTest({ rootModule: App });
  for (const token of [MailService, Tenant, Stamp, 'value']) t.stub(token, { send: () => 'stub' });
  expect(await answers(t)).toEqual(PATHS.map(() => 'stub'));
  expect(() => t.stub('valeu', {})).toThrow('Did you mean "value"');
  await t.endTest();
  expect(await answers(t)).toEqual(PATHS.map(() => 'real'));
  expect(() => t.stub(MailService, {})).toThrow('outside a test');
});
