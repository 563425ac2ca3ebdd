// The library loads most of its optional packages, and parts of itself, only as they are needed.
import { expect, it } from 'vitest';
import { compiledProject, passed } from '../compiler/compiled-project.js';

const APP = `import { Controller, Get, Module } from '@nestjs/common';
  import { ConfigModule } from '@nestjs/config';
  import { TypeOrmModule } from '@nestjs/typeorm';
  import { Column, Entity, PrimaryGeneratedColumn } from 'typeorm';
  @Entity('notes') export class Note {
    @PrimaryGeneratedColumn() id: number;
    @Column('text', { nullable: true }) text: string;
  }
  @Controller() class Notes { @Get() hello() { return 'hello'; } }
  @Module({
    imports: [ConfigModule.forRoot(), TypeOrmModule.forRoot({ type: 'sqljs', entities: [Note, 'src/*.entity.ts'], synchronize: true })],
    controllers: [Notes],
  })
  export class AppModule {}`;

/** TypeORM imports all that a glob finds at once, and these share modules that nothing has loaded yet. */
const entityOf = (name: string) => `import { Entity } from 'typeorm';
  import { Base } from './base.js';
  @Entity() export class ${name} extends Base {}`;

const testOf = (plugins: string[]) => `import { createTransport } from 'nodemailer';
  import { DatabaseStrategy, IntegrationTestBase } from 'nest-testbed';
  import { useTestbed } from 'nest-testbed/jest';
  import * as plugins from 'nest-testbed/plugins';
  import { Note } from '../src/app.js';
  class AppTest extends IntegrationTestBase {
    entryPoint = () => import('../src/main.js');
    databaseStrategy = DatabaseStrategy.reset();
    ${plugins.map((name) => `${name} = this.use(plugins.${name}());`).join('\n')}
  }
  const t = useTestbed(AppTest);
  it('uses them', async () => {
    await t.client.get('/').expect('hello');
    const notes = await Promise.all([t.rows.create(Note), t.rows.create('notes', { text: 'a' })]);
    await Promise.all(notes.map(({ id, text }) => expect(t.database).toHaveRow(Note, { id, text })));
    await createTransport({ host: '127.0.0.1', port: 1 }).sendMail({ from: 'a@example.com', to: 'b@example.com', subject: 'Tea' });
    expect(t.mailbox.one({ subject: 'Tea' })).toBeDefined();
    expect(t.database.entityMetadatas).toHaveLength(3);
    // For the second file, the entry file has run again.
    expect(process.stackOfEntry).toMatch(/main\\.ts\\S*:6:/);
  }, 60_000);`;

it.each([true, false])(
  'starts the plugins in each of two files of one Jest worker, with ES modules: %s',
  async (esm) => {
    const plugins = ['clock', 'mailbox', 'messages', 'metrics', 'network', 'rows'];
    const { run } = compiledProject(
      { runner: 'jest', builder: 'swc', esm, shared: true },
      {
        'src/app.ts': APP,
        'src/base.ts': `import { key } from './key.js';\nexport class Base { @key() id: number; }`,
        'src/key.ts': `export { PrimaryGeneratedColumn as key } from 'typeorm';`,
        'src/cup.entity.ts': entityOf('Cup'),
        'src/pot.entity.ts': entityOf('Pot'),
        'src/main.ts': `import { NestFactory } from '@nestjs/core';
        import { AppModule } from './app.js';
        void NestFactory.create(AppModule).then((app) => app.listen(3000));
        interface Gone {
        }
        process.stackOfEntry = new Error().stack;
        export function keepsTheCode() {}`,
        'test/a.spec.ts': testOf(plugins),
        'test/b.spec.ts': testOf(plugins.toReversed()),
      },
      '.project-',
    );
    expect(await run()).toEqual(passed);
  },
);
