// One test on MongoDB with 30 collections: two inserts and a read through Mongoose, behind HTTP.
import { fork } from 'node:child_process';
import { once } from 'node:events';
import { Controller, Get, Inject, Param, Post } from '@nestjs/common';
import { getConnectionToken, MongooseModule } from '@nestjs/mongoose';
import { Schema } from 'mongoose';
import { bootByHand } from './hand-written.mjs';
import { interleave, printTable } from './interleave.mjs';
import { decorate, oneTest } from './workload.mjs';

function app(url, dbName) {
  class Routes {
    constructor(connection) {
      this.models = connection.models;
    }

    async create() {
      const parent = await this.models.thing0.create({ name: 'parent' });
      return { id: (await this.models.thing1.create({ name: 'child', parent: parent.id })).id };
    }

    async find(id) {
      return { id, name: (await this.models.thing1.findById(id)).name };
    }
  }
  Inject(getConnectionToken())(Routes, undefined, 0);
  Param('id')(Routes.prototype, 'find', 0);
  decorate(Routes, 'create', Post());
  decorate(Routes, 'find', Get(':id'));
  Controller('things-1')(Routes);
  const models = Array.from({ length: 30 }, (_, n) => ({
    name: `thing${n}`,
    schema: new Schema({ name: { type: String, index: true }, parent: String }),
  }));
  return {
    imports: [MongooseModule.forRoot(url, { dbName }), MongooseModule.forFeature(models)],
    controllers: [Routes],
  };
}

async function testbed(rootModule, url) {
  const [{ IntegrationTestBase }, { mongo }] = [
    await import('nest-testbed'),
    await import('nest-testbed/plugins'),
  ];
  const t = Object.assign(new IntegrationTestBase(), { rootModule });
  const handle = t.use(mongo({ url }));
  await t.start();
  return { t, handle };
}

const CLEAN_UPS = {
  floor() {},
  'emptying every collection': ({ models }) =>
    Promise.all(Object.values(models).map((model) => model.deleteMany())),
  async 'dropping the database'(connection) {
    await connection.dropDatabase();
    await Promise.all(Object.values(connection.models).map((model) => model.createIndexes()));
  },
};

async function contender(name, url) {
  if (!CLEAN_UPS[name]) {
    const { t } = await testbed(app(url), url);
    return () =>
      t
        .beginTest()
        .then(() => oneTest(t.client))
        .then(() => t.endTest());
  }
  const { client, get } = await bootByHand({}, { module: { metadata: app(url, `bench_${process.pid}`) } });
  const connection = get(getConnectionToken());
  await Promise.all(Object.values(connection.models).map((model) => model.init()));
  return () => oneTest(client).then(() => CLEAN_UPS[name](connection));
}

export async function compareOnMongo() {
  const { t, handle } = await testbed({});
  const children = [];
  async function measure(counts, length) {
    const measurements = {};
    for (const [name, count] of Object.entries(counts)) {
      const child = fork(import.meta.filename, [name, handle.url]);
      children.push(child);
      await once(child, 'message');
      measurements[name] = async () => (child.send(count), (await once(child, 'message'))[0]);
    }
    printTable('One test on MongoDB, 30 collections', [await interleave(measurements, length)]);
  }
  try {
    await measure({ floor: 20, 'mongo()': 20, 'emptying every collection': 20 }, { rounds: 25, warmUps: 25 });
    await measure({ floor: 20, 'dropping the database': 1 }, { rounds: 5, warmUps: 3 });
  } finally {
    for (const child of children) child.kill();
    await t.stop();
  }
}

if (process.send) {
  const test = await contender(...process.argv.slice(2));
  process.on('message', async (count) => {
    const startedAt = performance.now();
    for (let done = 0; done < count; done++) await test();
    process.send((performance.now() - startedAt) / count);
  });
  process.send('ready');
}
