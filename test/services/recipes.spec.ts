// The recipes of docs/services.md.
import { faker } from '@faker-js/faker';
import { CACHE_MANAGER, CacheModule, type Cache } from '@nestjs/cache-manager';
import { Controller, Get, Inject, Injectable } from '@nestjs/common';
import { APP_GUARD } from '@nestjs/core';
import { CommandBus, CommandHandler, CqrsModule } from '@nestjs/cqrs';
import {
  ThrottlerGuard,
  ThrottlerModule,
  ThrottlerStorage,
  ThrottlerStorageService,
} from '@nestjs/throttler';
import { IntegrationTestBase, type Services } from 'nest-testbed';
import { useTestbed } from 'nest-testbed/vitest';
import nock from 'nock';
import { describe, expect, it, vi } from 'vitest';

@Injectable()
class Mailer {
  send(_to: string) {}
}

class Welcome {
  constructor(readonly email: string) {}
}

@CommandHandler(Welcome)
class WelcomeHandler {
  constructor(private readonly mailer: Mailer) {}
  async execute({ email }: Welcome) {
    this.mailer.send(email);
  }
}

@Controller('rate')
class RatesController {
  constructor(@Inject(CACHE_MANAGER) private readonly cache: Cache) {}
  @Get()
  get() {
    return this.cache.wrap('rate', async () => (await fetch('http://127.0.0.1:9/rates/eur')).json());
  }
}

class AppTest extends IntegrationTestBase {
  override rootModule = {
    imports: [
      CacheModule.register(),
      CqrsModule.forRoot(),
      ThrottlerModule.forRoot([{ ttl: 60_000, limit: 2 }]),
    ],
    controllers: [RatesController],
    providers: [Mailer, WelcomeHandler, { provide: APP_GUARD, useClass: ThrottlerGuard }],
  };

  mailer = { send: vi.fn() };

  override configureServices(services: Services) {
    services.replace(Mailer).useValue(this.mailer);
  }

  override async beforeEach() {
    this.mailer.send.mockClear();
    await this.get<Cache>(CACHE_MANAGER).clear();
    const counts = new ThrottlerStorageService();
    this.stub(ThrottlerStorage, { increment: counts.increment.bind(counts) });
    faker.seed(1);
  }

  override afterEach() {
    nock.cleanAll();
  }
}

describe('one app for all tests', () => {
  const t = useTestbed(AppTest);
  const emails = new Set<string>();

  it.each([1, 2])('runs a command with seeded fake data, and sees only its own calls', async () => {
    const email = faker.internet.email();
    await t.get(CommandBus).execute(new Welcome(email));

    expect(t.mailer.send.mock.calls).toEqual([[email]]);
    expect(emails.add(email).size).toBe(1);
  });

  it.each([1, 2])('fakes outgoing HTTP, with an empty cache and a full rate limit', async (rate) => {
    nock('http://127.0.0.1:9').get('/rates/eur').reply(200, { rate });

    await t.client.get('/rate').expect({ rate });
    await t.client.get('/rate').expect({ rate });
    await t.client.get('/rate').expect(429);
  });
});
