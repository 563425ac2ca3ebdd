import { inPlainProcess } from '../support/plain-process.js';
import { MongoClient, type ChangeStream, type Db } from 'mongodb';
import { mongo } from 'nest-testbed/plugins';
import { describe, expect, it, onTestFinished } from 'vitest';
import { hasMongo } from '../support/machine.js';
import { asTest, startedWith } from '../support/testbeds.js';
import { keptServer } from './fixtures/mongo-server.js';

async function shop(seed: (db: Db) => Promise<unknown>, name = 'shop') {
  const useFactory = () => {
    const client = new MongoClient(`mongodb://127.0.0.1:1/${name}`);
    return Object.assign(client, { onApplicationShutdown: () => client.close() });
  };
  const t = await startedWith(
    {
      rootModule: { providers: [{ provide: 'client', useFactory }] },
      async seed() {
        await seed(this.get<MongoClient>('client').db());
      },
    },
    { mongo: mongo() },
  );
  const client = t.get<MongoClient>('client');
  return { t, client, db: client.db() };
}

const oneCat = (db: Db) => db.collection('cats').insertOne({ name: 'seeded' });

const collectionsOf = async (db: Db) =>
  (await db.listCollections().toArray()).map(({ name }) => name).toSorted();

/** The list that an open stream's changes go to. */
async function changesOf(stream: ChangeStream) {
  const heard: string[] = [];
  stream.on('change', ({ operationType, ns }: any) => heard.push(`${operationType} ${ns?.db}.${ns?.coll}`));
  onTestFinished(() => stream.close());
  await expect.poll(() => stream.resumeToken, { timeout: 20_000 }).toBeTruthy();
  return heard;
}

const OPERATOR = new URL('fixtures/mongo-operator.mjs', import.meta.url);

const slowly = { timeout: 20_000 };

if (hasMongo) {
  describe('mongo()', () => {
    const kept = keptServer();
    const expireEvery = (seconds: number) => inPlainProcess(OPERATOR, 'expireEvery', kept.url, seconds);

    it("runs a client's bulkWrite in the suite's databases, and undoes it", async () => {
      const { t, client, db } = await shop(oneCat);
      for (const _ of [1, 2]) {
        await asTest(t, async () => {
          const result = await client.bulkWrite([
            { namespace: 'shop.cats', name: 'deleteOne', filter: { name: 'seeded' } },
            { namespace: 'logs.lines', name: 'insertOne', document: { _id: 1 } as any },
          ]);
          expect(result).toMatchObject({ deletedCount: 1, insertedCount: 1 });
          expect(await db.collection('cats').countDocuments()).toBe(0);
          expect(await t.mongo.db('logs').collection('lines').countDocuments()).toBe(1);
          expect(t.mongo.one('bulkWrite').command.nsInfo).toEqual([
            { ns: 'shop.cats' },
            { ns: 'logs.lines' },
          ]);
        });
      }
    });

    it('follows a database that is named inside a command', async () => {
      const { t, client, db } = await shop(oneCat);
      await asTest(t, async () => {
        const out = { replace: 'counts', db: 'reports' };
        const [map, reduce] = ['function () { emit(1, 1) }', 'function () { return 1 }'];
        await db.command({ mapReduce: 'cats', map, reduce, out });
        expect(await collectionsOf(client.db('reports'))).toEqual(['counts']);
        expect(await db.command({ dataSize: 'shop.cats' })).toMatchObject({ numObjects: 1 });
      });
    });

    it("answers with the app's names for its databases", async () => {
      const { t, client, db } = await shop(oneCat);
      const names = async (filter?: object) =>
        (await db.admin().listDatabases({ filter })).databases.map(({ name }) => name);
      await asTest(t, async () => {
        const cats = db.collection('cats');
        const cat = (await cats.findOne())!;
        await oneCat(client.db('logs'));
        const duplicate = 'E11000 duplicate key error collection: shop.cats index';
        await expect(cats.insertOne(cat)).rejects.toThrow(duplicate);
        await expect(cats.insertMany([cat])).rejects.toThrow(duplicate);
        await expect(cats.findOneAndUpdate({ a: 1 }, { $set: cat }, { upsert: true })).rejects.toThrow(
          duplicate,
        );
        const bulk = await client
          .bulkWrite([{ namespace: 'shop.cats', name: 'insertOne', document: cat }])
          .catch((error) => error);
        expect(bulk.writeErrors.get(0).message).toContain(duplicate);
        expect(await db.stats()).toMatchObject({ db: 'shop' });
        expect(await names()).toEqual(['logs', 'shop']);
        for (const name of ['shop', /^sh/, { $regex: '^SH', $options: 'i' }, { $nin: ['logs'] }])
          expect(await names({ name })).toEqual(['shop']);
        await oneCat(db);
        await cats.find().batchSize(1).toArray();
        expect(t.mongo.filter('getMore cats')[0]).toMatchObject({ database: 'shop' });
      });
    });

    it('drops a collection that a write has made', async () => {
      const { t, client, db } = await shop(async (own) => {
        await oneCat(own);
        await own.createCollection('names', { viewOn: 'cats', pipeline: [] });
      });
      const [dogs, logs] = [db.collection('dogs'), client.db('logs')];
      const writes = [
        () => dogs.insertOne({}),
        () => dogs.updateOne({}, { $set: { a: 1 } }, { upsert: true }),
        () => dogs.findOneAndUpdate({}, { $set: { a: 1 } }, { upsert: true }),
        () => dogs.deleteMany({}),
        () => client.withSession((session) => session.withTransaction(() => dogs.insertOne({}, { session }))),
        () => oneCat(logs),
        () => logs.createCollection('view', { viewOn: 'cats', pipeline: [] }),
        () => expect(db.collection('names').insertOne({})).rejects.toThrow('view'),
        () => {},
      ];
      for (const write of writes) {
        await asTest(t, async () => {
          expect(await collectionsOf(db)).toEqual(['cats', 'names', 'system.views']);
          expect(await collectionsOf(logs)).toEqual([]);
          await write();
        });
      }
    });

    it('gives each test the seeded documents that the server has let expire', async () => {
      const names = ['indexed', 'clustered', 'series'];
      const { t, db } = await shop(async (own) => {
        const expireAfterSeconds = 1;
        const clusteredIndex = { key: { _id: 1 }, unique: true };
        await own.collection('indexed').createIndex({ at: 1 }, { expireAfterSeconds });
        await own.createCollection('clustered', { clusteredIndex, expireAfterSeconds });
        await own.createCollection('series', { timeseries: { timeField: 'at' }, expireAfterSeconds });
        const at = new Date('2020-01-01');
        for (const name of names) await own.collection(name).insertOne({ _id: at as any, at });
      });
      const counts = () => Promise.all(names.map((name) => db.collection(name).countDocuments()));
      async function expire() {
        await expireEvery(1);
        await expect.poll(counts, { timeout: 90_000 }).toEqual([0, 0, 0]);
        await expireEvery(60);
      }
      await asTest(t, expire);
      await asTest(t, async () => expect(await counts()).toEqual([1, 1, 1]));
      await expire();
      // As in a beforeAll, after which the baseline is taken again.
      await oneCat(db);
      await asTest(t, async () => expect(await counts()).toEqual([1, 1, 1]));
    });

    it("keeps change streams open through any undo, and lets them hear only the tests' writes", async () => {
      const { t, client, db } = await shop(async (own) => {
        await oneCat(own);
        await own.createCollection('capped', { capped: true, size: 4096 });
      });
      const [cats, dogs] = [db.collection('cats'), db.collection('dogs')];
      const [ofCats, ofDogs, ofDatabase, ofClient] = await Promise.all(
        [cats, dogs, db, client].map((each) => changesOf(each.watch())),
      );
      const changes: Array<[() => unknown, string[]]> = [
        [() => cats.createIndex({ name: 1 }), []],
        [() => db.command({ collMod: 'cats', validator: { name: { $exists: true } } }), []],
        [() => dogs.insertOne({}), ['insert shop.dogs']],
        [() => db.collection('capped').insertOne({}), ['insert shop.capped']],
        [() => dogs.insertOne({}), ['insert shop.dogs']],
        [() => {}, []],
      ];
      for (const [change, expected] of changes) {
        await asTest(t, async () => {
          await change();
          await oneCat(db);
          const all = [...expected, 'insert shop.cats'];
          const only = (name: string) => all.filter((each) => each.endsWith(name));
          const heard = [ofCats, ofDogs, ofDatabase, ofClient];
          await expect.poll(() => heard, slowly).toEqual([only('cats'), only('dogs'), all, all]);
          for (const each of heard) each.length = 0;
          expect(t.mongo.filter({ name: 'aggregate' })).toEqual([]);
        });
      }
    });

    it('takes database names of any length that MongoDB does', async () => {
      const [name, sibling] = ['a', 'b'].map((end) => `${'x'.repeat(62)}${end}`);
      const { t, client, db } = await shop(oneCat, name);
      const heard = await changesOf(client.watch());
      for (const _ of [1, 2]) {
        await asTest(t, async () => {
          await oneCat(db);
          await expect.poll(() => heard.splice(0), slowly).toEqual([`insert ${name}.cats`]);
          expect(await t.mongo.db().collection('cats').find().batchSize(1).toArray()).toHaveLength(2);
          expect(await client.db(sibling).collection('cats').countDocuments()).toBe(0);
          expect((await db.admin().listDatabases()).databases).toMatchObject([{ name }]);
        });
      }
      await asTest(t, async () => {
        await db.collection('cats').rename('dogs');
        await oneCat(client.db('é'.repeat(31)));
        await expect(oneCat(client.db('x'.repeat(64)))).rejects.toMatchObject({ code: 73 });
      });
    });
  });
}
