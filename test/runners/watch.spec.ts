// Each project gets what `init` writes, and is run by the command that it prints.
import { existsSync, readdirSync } from 'node:fs';
import { join } from 'node:path';
import { expect, it } from 'vitest';
import { projectOf } from '../support/project.js';

const entityOf = (label: string) => `import { Column, Entity, PrimaryGeneratedColumn } from 'typeorm';
  @Entity('notes') export class Note {
    @PrimaryGeneratedColumn() id!: number;
    @Column({ transformer: { to: (text) => text, from: (text) => text + ' ${label}' } }) text!: string;
  }`;

const serviceOf = (label: string) => `import { Injectable } from '@nestjs/common';
  import { DataSource } from 'typeorm';
  import { Note } from './note.entity';
  @Injectable() export class Notes {
    constructor(private readonly source: DataSource) {}
    async read(): Promise<string> {
      const [note] = await this.source.manager.find(Note);
      return note.text + ' ${label}';
    }
  }`;

const migrationOf = (label: string) => `export class Notes1700000000000 {
    async up(runner: { query(sql: string): Promise<unknown> }) {
      await runner.query("CREATE TABLE notes AS SELECT 1 AS id, '${label}' AS text, clock_timestamp() AS built");
    }
    async down() {}
  }`;

const FILES = {
  'package.json': { dependencies: { '@nestjs/core': '12', '@nestjs/typeorm': '12', typeorm: '1', pg: '8' } },
  'nest-cli.json': {},
  'tsconfig.json': {
    compilerOptions: {
      module: 'commonjs',
      target: 'es2022',
      experimentalDecorators: true,
      emitDecoratorMetadata: true,
      useDefineForClassFields: false,
      skipLibCheck: true,
    },
  },
  'src/main.ts': `import { NestFactory } from '@nestjs/core';
    import { AppModule } from './app.module';
    void NestFactory.create(AppModule).then((app) => app.listen(3000));`,
  'src/app.module.ts': `import { Module } from '@nestjs/common';
    import { TypeOrmModule } from '@nestjs/typeorm';
    import { Notes1700000000000 } from './migration';
    import { Note } from './note.entity';
    import { Notes } from './notes.service';
    const options = { port: 1, database: 'app', entities: [Note], migrations: [Notes1700000000000] };
    @Module({ imports: [TypeOrmModule.forRoot({ type: 'postgres', ...options })], providers: [Notes] })
    export class AppModule {}`,
  'src/note.entity.ts': entityOf('entity1'),
  'src/notes.service.ts': serviceOf('service1'),
  'src/migration.ts': migrationOf('migration1'),
};

it.each([
  ['jest', ['--watchAll', '--watchman=false'], 'Ran all test suites'],
  ['vitest', ['--watch'], 'Waiting for file changes'],
])(
  'takes edits to a service, an entity and a migration in the watch mode of %s, on one server',
  async (runner, flags, end) => {
    const project = projectOf(FILES, import.meta.dirname);
    project.installLibrary();
    const { output } = await project.cli('init', '--runner', runner);
    project.write({
      'test/testbed.spec.ts': `import { Notes } from '../src/notes.service';
        ${project.read('test/testbed.spec.ts')!.replace(
          `() => {\n    ok(t.app);`,
          `async () => {
            const [times] = await t.database.query('SELECT built::text, pg_postmaster_start_time()::text AS up FROM notes');
            console.log([await t.app.get(Notes).read(), times.up, times.built].join('|'));`,
        )}`,
    });
    const watcher = project.startPrinted(output.replace(/vitest run\b/, 'vitest'), ...flags);
    async function timesOf(answer: string) {
      const [, server, template] = await watcher.printed(new RegExp(`${answer}\\|(.*)\\|(.*)[^]*${end}`));
      return { server, template };
    }

    const { template } = await timesOf('migration1 entity1 service1');
    // The very first run of a project shows which server it needs. From then on that one is kept.
    project.write({ 'src/notes.service.ts': serviceOf('service2') });
    const { server, ...rest } = await timesOf('migration1 entity1 service2');
    expect(rest).toEqual({ template });
    project.write({ 'src/note.entity.ts': entityOf('entity2') });
    expect(await timesOf('migration1 entity2 service2')).toMatchObject({ server });
    project.write({ 'src/migration.ts': migrationOf('migration2') });
    expect(await timesOf('migration2 entity2 service2')).toMatchObject({ server });

    const cache = join(project.cwd, 'node_modules/.cache/nest-testbed');
    const hasServer = () => readdirSync(cache).some((name) => existsSync(join(cache, name, 'keeper.json')));
    expect(hasServer()).toBe(true);
    watcher.child.kill();
    await expect.poll(hasServer, { timeout: 30_000 }).toBe(false);
  },
);
