import { execFileSync } from 'node:child_process';
import { setTimeout as sleep } from 'node:timers/promises';
import { Controller, Get, Inject } from '@nestjs/common';
import { getConnectionToken, getModelToken, MongooseModule } from '@nestjs/mongoose';
import MongoStore from 'connect-mongo';
import { Long, MongoClient } from 'mongodb';
import { Schema, type Connection, type Model } from 'mongoose';
import { DatabaseStrategy, Lifetime } from 'nest-testbed';
import { clock, mongo, network } from 'nest-testbed/plugins';
import { describe, expect, it, onTestFinished, vi } from 'vitest';
import { countingServer } from '../support/listener.js';
import { hasMongo } from '../support/machine.js';
import { asTest, started, startedWith, type Settings } from '../support/testbeds.js';
import { keptServer } from './fixtures/mongo-server.js';

@Controller()
class Cats {
  constructor(@Inject(getModelToken('Cat')) private readonly cats: Model<any>) {}

  @Get('later')
  later() {
    void sleep(150)
      .then(() => this.cats.create({ name: 'late' }))
      .catch(() => {});
  }
}

const catsApp = (uri = 'mongodb://127.0.0.1:1/shop'): Settings => ({
  rootModule: {
    imports: [
      MongooseModule.forRoot(uri, { retryAttempts: 0 }),
      MongooseModule.forFeature([
        { name: 'Cat', schema: new Schema({ name: { type: String, unique: true } }) },
      ]),
    ],
    controllers: [Cats],
  },
  async seed() {
    await this.get<Model<any>>(getModelToken('Cat')).create({ name: 'seeded' });
  },
});

async function cats(more: Settings = {}, options = {}, uri?: string) {
  const t = await startedWith({ ...catsApp(uri), ...more }, { mongo: mongo(options), network: network() });
  const Cat = () => t.get<Model<any>>(getModelToken('Cat'));
  return {
    t,
    Cat,
    names: () => Cat().distinct('name'),
    connection: () => t.get<Connection>(getConnectionToken()),
  };
}

const closing = (client: MongoClient) =>
  Object.assign(client, { onApplicationShutdown: () => client.close() });

if (hasMongo) {
  describe('mongo()', () => {
    const kept = keptServer();

    it.each([Lifetime.Suite, Lifetime.Test])(
      'starts each test from the baseline, with its indexes, under %s',
      async (lifetime) => {
        const { t, Cat, names, connection } = await cats({ lifetime });
        const harms = [
          () => Cat().updateMany({}, { name: 'changed' }),
          () => Cat().collection.drop(),
          () => connection().dropDatabase(),
          () => Cat().collection.dropIndexes(),
          () => Cat().collection.rename('dogs'),
          () => Cat().aggregate([{ $limit: 1 }, { $project: { name: 'x' } }, { $out: 'cats' }]),
          async () => {
            const session = await connection().startSession();
            session.startTransaction();
            await Cat().updateMany({}, { name: 'open' }, { session });
          },
          () => {},
        ];
        for (const harm of harms) {
          await asTest(t, async () => {
            expect(await names()).toEqual(['seeded']);
            await expect(Cat().create({ name: 'seeded' })).rejects.toThrow('E11000');
            await harm();
          });
        }
      },
    );

    it('never contacts the configured server, whatever the URL says', async () => {
      const { port, connections } = await countingServer();
      const urls = [
        `mongodb://app:secret@127.0.0.1:${port},127.0.0.1:1/shop?replicaSet=prod&tls=true&w=2&authSource=admin`,
        'mongodb+srv://app:secret@cluster.invalid/shop?retryWrites=true',
      ];
      const providers = [
        ...urls.map((url, provide) => ({
          provide: `${provide}`,
          useFactory: () => closing(new MongoClient(url)),
        })),
        { provide: 'store', useFactory: () => MongoStore.create({ mongoUrl: urls[0] }) },
      ];
      const t = await startedWith({ rootModule: { providers } }, { mongo: mongo(), network: network() });
      const store = t.get<any>('store');

      await asTest(t, async () => {
        await t.get<MongoClient>('0').db().collection('a').insertOne({ n: 1 });
        await new Promise((resolve) => store.set('id', { cookie: {} }, resolve));
        expect(await t.get<MongoClient>('1').db().collection('a').countDocuments()).toBe(1);
        expect(await t.mongo.db().collection('sessions').countDocuments()).toBe(1);
      });
      await store.close();
      expect(connections()).toBe(0);
    });

    it("keeps the baseline's types, and two suites apart, also on a given server", async () => {
      const seed = function (this: any) {
        return this.get(getConnectionToken())
          .collection('big')
          .insertOne({ n: Long.fromNumber(1) });
      };
      const [a, b] = [await cats({ seed }), await cats({}, { url: kept.url })];
      await asTest(a.t, () => a.t.mongo.db().collection('big').deleteMany({}));

      await asTest(a.t, async () => {
        expect(
          await a.t.mongo
            .db('shop')
            .collection('big')
            .countDocuments({ n: { $type: 'long' } }),
        ).toBe(1);
        expect(await a.names()).toEqual([]);
      });
      await asTest(b.t, async () => expect(await b.names()).toEqual(['seeded']));
    });

    it('records commands, waits for them, and refuses a late write', async () => {
      const { t, names } = await cats();
      await asTest(t, () => t.client.get('/later'));
      await asTest(t, async () => {
        await sleep(200);
        expect(await names()).toEqual(['seeded']);
        await t.client.get('/later');
        await t.settled();
        expect(t.mongo.one('insert cats')).toMatchObject({
          database: 'shop',
          command: { documents: [{ name: 'late' }] },
        });
        expect(t.spans.tree()).toContain('GET /later\n  insert cats');
        expect(t.failureReport()).toMatch(/MongoDB\n.*distinct cats[^]*insert cats .*late/);
      });
    });

    it("runs transactions, and lets a change stream hear the test's writes and not the restore", async () => {
      const { t, Cat, connection } = await cats();
      const heard: string[] = [];
      const stream = Cat()
        .watch()
        .on('change', (change) => heard.push(`${change.operationType} ${change.ns.db}`));
      onTestFinished(() => stream.close());
      await sleep(200);
      for (const _ of [1, 2]) {
        await asTest(t, async () => {
          await connection().transaction((session) => Cat().create([{ name: 'new' }], { session }));
          await expect.poll(() => heard.splice(0)).toEqual(['insert shop']);
        });
      }
      await stream.close();
    });

    it("sends a child process to the suite's database", async () => {
      const { t, names } = await cats();
      const script = `const client = new (require('mongodb').MongoClient)('mongodb://127.0.0.1:1/shop');
        client.db().collection('cats').insertOne({ name: 'child' }).then(() => client.close());`;
      for (const _ of [1, 2]) {
        await asTest(t, async () => {
          execFileSync(process.execPath, ['-e', script]);
          expect(await names()).toEqual(['child', 'seeded']);
        });
      }
    });

    it('says that it cannot follow the clock', async () => {
      const t = await startedWith(catsApp(), { mongo: mongo(), clock: clock() });

      await asTest(t, () => expect(t.clock.advance(1)).rejects.toThrow("clock({ except: ['mongo'] })"));
    });
  });
}

it('warns of MongoDB under an isolating strategy without the plugin', async () => {
  const written = vi.spyOn(process.stderr, 'write').mockReturnValue(true);
  onTestFinished(() => written.mockRestore());
  const useFactory = () =>
    new MongoClient('mongodb://127.0.0.1:1', { serverSelectionTimeoutMS: 50 }).connect().catch(() => {});
  await started({
    rootModule: { providers: [{ provide: 'db', useFactory }] },
    databaseStrategy: DatabaseStrategy.reset(),
  });

  expect(written.mock.calls.join()).toContain('this.use(mongo())');
});
