// The app that every contender tests: a module, a controller and a table for each n, each table linked to the last.
import { Controller, Get, Inject, Module, Param, Post } from '@nestjs/common';
import { TypeOrmModule } from '@nestjs/typeorm';
import { DataSource, EntitySchema } from 'typeorm';

function entity(n) {
  const parent = { type: 'many-to-one', target: `table_${n - 1}`, nullable: true };
  return new EntitySchema({
    name: `table_${n}`,
    columns: { id: { type: 'int', primary: true, generated: true }, name: { type: 'varchar' } },
    relations: n > 0 ? { parent } : {},
  });
}

export function decorate(type, method, ...decorators) {
  for (const decorator of decorators)
    decorator(type.prototype, method, Object.getOwnPropertyDescriptor(type.prototype, method));
}

function feature(entities, n) {
  class Routes {
    constructor(database) {
      this.database = database;
    }

    create() {
      return this.database.transaction(async (manager) => {
        const parent = await manager.save(entities[n - 1], { name: 'parent' });
        return manager.save(entities[n], { name: 'child', parent });
      });
    }

    find(id) {
      return this.database.manager.findOneByOrFail(entities[n], { id: Number(id) });
    }
  }
  Inject(DataSource)(Routes, undefined, 0);
  Param('id')(Routes.prototype, 'find', 0);
  decorate(Routes, 'create', Post());
  decorate(Routes, 'find', Get(':id'));
  Controller(`things-${n}`)(Routes);
  class Feature {}
  Module({ imports: [TypeOrmModule.forFeature([entities[n]])], controllers: [Routes] })(Feature);
  return Feature;
}

/** The same schema, made by that many migrations. The first has the tables, and each later one an index. */
function migrationsOf(count) {
  const names = Array.from({ length: count }, (_, n) => `Step${1700000000000 + n}`);
  return names.map(
    (name, n) =>
      class {
        name = name;

        async up(runner) {
          if (n > 0) return runner.query(`CREATE INDEX ON table_${10 + (n % 20)} (name)`);
          for (const { query } of (await runner.dataSource.driver.createSchemaBuilder().log()).upQueries)
            await runner.query(query);
        }
      },
  );
}

export function appModule(options, { tables = 30, migrations = 0 } = {}) {
  const entities = Array.from({ length: tables }, (_, n) => entity(n));
  const features = Array.from({ length: 30 }, (_, n) => feature(entities, n));
  return {
    imports: [
      TypeOrmModule.forRoot({ ...options, entities, migrations: migrationsOf(migrations) }),
      ...features,
    ],
  };
}

/** The one test: a POST that writes two tables in a transaction, then a GET. */
export async function oneTest(client) {
  const { body } = await client.post('/things-1').expect(201);
  await client.get(`/things-1/${body.id}`).expect(200, { id: body.id, name: 'child' });
}
