import { EntityManager, EntitySchema, MikroORM } from '@mikro-orm/core';
import { MySqlDriver } from '@mikro-orm/mysql';
import { MikroOrmModule } from '@mikro-orm/nestjs';
import { PostgreSqlDriver } from '@mikro-orm/postgresql';
import { Body, Controller, Module, Post } from '@nestjs/common';

const Note = new EntitySchema<{ id: number; text: string }>({
  name: 'Note',
  properties: { id: { type: 'number', primary: true }, text: { type: 'string', unique: true } },
});

@Controller()
class Notes {
  constructor(private readonly em: EntityManager) {}

  @Post()
  add(@Body('text') text: string) {
    return this.em.transactional(async (em) => em.create(Note, { text }));
  }
}

function options(): Parameters<typeof MikroORM.init>[0] {
  const { DATABASE_URL: clientUrl = '', MIGRATIONS: path } = process.env;
  const driver = clientUrl.startsWith('mysql:') ? MySqlDriver : PostgreSqlDriver;
  return { driver, clientUrl, entities: [Note], migrations: { snapshot: false, ...(path && { path }) } };
}

@Module({ imports: [MikroOrmModule.forRootAsync({ useFactory: options })], controllers: [Notes] })
export class AppModule {}
