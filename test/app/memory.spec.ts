import { CACHE_MANAGER, CacheModule } from '@nestjs/cache-manager';
import { Controller, Get, UseGuards } from '@nestjs/common';
import { ThrottlerGuard, ThrottlerModule } from '@nestjs/throttler';
import { DatabaseSchema, DatabaseStrategy } from 'nest-testbed';
import { expect, it } from 'vitest';
import { mikroOrm } from '../database/fixtures/clients.js';
import { asTest, started } from '../support/testbeds.js';

@Controller()
@UseGuards(ThrottlerGuard)
class Limited {
  @Get() get() {}
}

const app = (resetMemory: boolean) =>
  started({
    resetMemory,
    databaseStrategy: DatabaseStrategy.reset(),
    rootModule: {
      imports: [ThrottlerModule.forRoot([{ ttl: 60_000, limit: 1 }]), CacheModule.register()],
      controllers: [Limited],
    },
    async seed() {
      await this.get<any>(CACHE_MANAGER).set('seeded', 1);
    },
  });

it("gives each test the throttler's and the cache's first state", async () => {
  const t = await app(true);
  const cache = t.get<any>(CACHE_MANAGER);
  for (const _ of [1, 2]) {
    await asTest(t, async () => {
      await t.client.get('/').expect(200);
      await t.client.get('/').expect(429);
      expect(await cache.mget(['seeded', 'new'])).toEqual([1, undefined]);
      await Promise.all([cache.set('new', 2), cache.del('seeded')]);
    });
  }
});

it('leaves them by default, and names the setting in the report', async () => {
  const t = await app(false);
  await asTest(t, () => t.client.get('/').expect(200));
  expect(t.failureReport()).not.toContain('resetMemory');
  await asTest(t, () => t.client.get('/').expect(429));

  expect(t.failureReport()).toMatch(/@nestjs\/throttler still had[^]*resetMemory = true/);
});

it.each([false, true])(
  "does not let MikroORM answer with the last test's rows, with resetMemory %s",
  async (resetMemory) => {
    const useFactory = () => mikroOrm('postgres://app@127.0.0.1:1/app', { allowGlobalContext: true });
    const t = await started({
      resetMemory,
      databaseStrategy: DatabaseStrategy.reset(),
      databaseSchema: DatabaseSchema.mikroOrm(),
      rootModule: { providers: [{ provide: 'orm', useFactory }] },
    });
    const orm = t.get<any>('orm');
    t.onStop(() => orm.close());
    const find = () => (resetMemory ? orm.em : orm.em.fork()).findOne('Thing', 1, { cache: 60_000 });

    await asTest(t, async () => {
      await orm.em.insert('Thing', { name: 'a' });
      expect(await find()).toMatchObject({ name: 'a' });
    });
    await asTest(t, async () => expect(await find()).toBeNull());
  },
);
