import { setTimeout as sleep } from 'node:timers/promises';
import { Controller, Inject, Injectable, Scope } from '@nestjs/common';
import {
  ClientRMQ,
  ClientsModule,
  EventPattern,
  MessagePattern,
  Payload,
  type ClientProxy,
} from '@nestjs/microservices';
import { Lifetime } from 'nest-testbed';
import { messages } from 'nest-testbed/plugins';
import { useTestbed } from 'nest-testbed/vitest';
import { lastValueFrom } from 'rxjs';
import { DataSource } from 'typeorm';
import { describe, expect, it } from 'vitest';
import { Item, itemsApp, names } from '../../database/fixtures/items.js';
import { asTest, gate, testbedClass } from '../../support/testbeds.js';
import { hybrid, inTestWithMessages, TRANSPORTS, withMessages } from './fixtures/apps.js';
import { pure } from './fixtures/pure.js';
import { Shop, shopModule } from './fixtures/shop.js';

it('takes its patches off Nest at the stop', async () => {
  const before = Object.getOwnPropertyDescriptors(ClientRMQ.prototype);
  const t = await withMessages(hybrid({}, TRANSPORTS.rabbitmq()));
  expect(ClientRMQ.prototype.createClient).not.toBe(before.createClient.value);
  await t.stop();
  await expect.poll(() => Object.getOwnPropertyDescriptors(ClientRMQ.prototype)).toEqual(before);
});

it("gives a handler's SQL to the test, and undoes it", async () => {
  @Controller({ scope: Scope.REQUEST })
  class Stocker {
    constructor(private readonly database: DataSource) {}

    @EventPattern('add')
    async add(@Payload() name: string) {
      await this.database.manager.insert(Item, { name });
    }
  }
  const { rootModule, ...settings } = itemsApp('postgres', 'reset');
  const app = pure({ imports: (rootModule as any).imports, controllers: [Stocker] }, TRANSPORTS.kafka());
  const t = await withMessages({ ...settings, ...app });
  const baseline = await names(t.database);
  for (const name of ['one', 'two'])
    await asTest(t, async () => {
      await t.messages.emit('add', name);
      expect(t.queries.filter('INSERT')).toHaveLength(1);
      expect(await names(t.database)).toEqual([...baseline, name].toSorted());
    });
});

describe('Lifetime.Shared', () => {
  const app = hybrid(shopModule(TRANSPORTS.mqtt(), TRANSPORTS.mqtt()), TRANSPORTS.mqtt());
  class SharedTest extends testbedClass({ ...app, lifetime: Lifetime.Shared }) {
    messages = this.use(messages());
  }
  const apps = new Set<Shop>();

  describe.each(['first', 'second'])('the %s suite', (suite) => {
    const t = useTestbed(SharedTest);

    it('has its own replies and records in the one app', async () => {
      t.messages.reply('ask', suite);
      expect(await lastValueFrom(t.get(Shop).stock.send('ask', {}))).toBe(suite);
      expect(await t.messages.send('echo', suite)).toMatchObject({ data: suite });
      expect([t.messages.all().length, apps.add(t.get(Shop)).size]).toEqual([1, 1]);
    });
  });
});

describe('the boot', () => {
  @Injectable()
  class Starter {
    rates: unknown;
    readonly heard: string[] = [];

    constructor(@Inject('C') private readonly client: ClientProxy) {}

    async onModuleInit() {
      await lastValueFrom(this.client.emit('started', 'early'));
      this.rates = await lastValueFrom(this.client.send({ cmd: 'rates' }, {}));
    }
  }

  @Controller()
  class Listener {
    constructor(private readonly starter: Starter) {}

    @EventPattern('started')
    async started(@Payload() data: string) {
      await sleep(30);
      this.starter.heard.push(data);
    }
  }

  const metadata = {
    imports: [ClientsModule.register([{ name: 'C', ...TRANSPORTS.rabbitmq() }])],
    providers: [Starter],
    controllers: [Listener],
  };

  it('gets its answers from the options, and has its messages handled before the first test', async () => {
    const t = await inTestWithMessages(pure(metadata, TRANSPORTS.rabbitmq()), {
      replies: { '{ "cmd": "rates" }': { eur: 1 } },
    });
    expect(t.get(Starter)).toMatchObject({ rates: { eur: 1 }, heard: ['early'] });
    expect(t.messages.all()).toEqual([]);
  });

  it('fails for a request with no answer, and names the option', async () => {
    await expect(withMessages(hybrid(metadata))).rejects.toThrow(`messages({ replies: { '{"cmd":"rates"}'`);
  });
});

it('refuses a reply outside a test', async () => {
  const t = await withMessages(hybrid({}));
  expect(() => t.messages.reply('a', 1)).toThrow('outside a test');
});

it('says how to start a server when the app has none', async () => {
  const t = await inTestWithMessages(hybrid({}));
  await expect(t.messages.emit('a', 1)).rejects.toThrow('startAllMicroservices()');
});

it('fails the test for an expectation that breaks inside a reply', async () => {
  const t = await inTestWithMessages(hybrid(shopModule(TRANSPORTS.nats(), TRANSPORTS.nats())));
  t.messages.reply('ask', (data) => expect(data).toBe('tea'));
  await lastValueFrom(t.get(Shop).stock.send('ask', 'coffee')).catch(() => {});
  await expect(t.endTest()).rejects.toThrow("expected 'coffee' to be 'tea'");
});

it("is not held up by an earlier test's handler that has not ended", async () => {
  const [reached, over] = [gate(), gate()];
  @Controller()
  class Stuck {
    @MessagePattern('work')
    work(@Payload() data: string) {
      return data === 'stuck' ? (reached.open(), over.opened) : data;
    }
  }
  const t = await withMessages(pure({ controllers: [Stuck] }, TRANSPORTS.kafka()));
  await asTest(t, () => (void t.messages.send('work', 'stuck'), reached.opened.then(() => {})));
  await asTest(t, async () => {
    expect(await t.messages.send('work', 'free')).toBe('free');
    over.open();
    await t.settled();
  });
});
