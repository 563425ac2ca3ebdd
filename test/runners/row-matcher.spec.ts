import { DatabaseSchema } from 'nest-testbed';
import { useTestbed } from 'nest-testbed/vitest';
import { Column, DeleteDateColumn, Entity, ManyToOne, MoreThan, PrimaryGeneratedColumn } from 'typeorm';
import { beforeEach, describe, expect, it } from 'vitest';
import { databaseApp, ENGINES } from '../support/engines.js';
import { projectOf } from '../support/project.js';
import { inTest, testbedClass } from '../support/testbeds.js';

@Entity('author')
class Author {
  @PrimaryGeneratedColumn() id: number;
  @Column() name: string;
}

@Entity('post')
class Post {
  @PrimaryGeneratedColumn() id: number;
  @Column({ name: 'created_by' }) createdBy: string;
  @Column({ default: 'hush', select: false }) secret: string;
  @Column({ name: 'meta_data', type: 'simple-json' }) meta: object;
  @Column({ name: 'is_open', default: true }) isOpen: boolean;
  @ManyToOne(() => Author) author: Author;
  @DeleteDateColumn() deletedAt: Date;
}

describe.each(ENGINES)('%s', (engine) => {
  const t = useTestbed(
    testbedClass(databaseApp(engine, 'reset', { entities: [Author, Post], synchronize: true })),
  );
  beforeEach(async () => {
    const author = await t.database.manager.save(Author, { name: 'Ann' });
    await t.database.manager.save(
      Post,
      ['tester', 'gone'].map((createdBy) => ({ createdBy, author, meta: { a: 1, b: 2 } })),
    );
    await t.database.manager.softDelete(Post, 2);
  });

  it.each([
    { created_by: /test/ },
    { created_by: 'gone', is_open: true },
    { createdBy: 'gone' },
    { authorId: 1 },
    { authorId: 1, createdBy: 'gone', id: MoreThan(1) },
    { author: { name: 'Ann' }, created_by: /gone/ },
    { author: { name: /nn/ } },
    { secret: /hush/ },
    { meta_data: { a: 1 } },
  ])("finds a row of a table by its columns and its entity's properties: %o", async (fields) => {
    await expect(t.database).toHaveRow('post', fields);
    await expect(expect(t.database).not.toHaveRow('post', fields)).rejects.toThrow('expected no post row');
  });

  it.each([
    { authorId: 2 },
    { created_by: 'tester', createdBy: 'gone' },
    { created_by: 'tester', id: 2 },
    { meta_data: { a: 2 } },
  ])('finds none for %o', (fields) =>
    expect(expect(t.database).toHaveRow('post', fields)).rejects.toThrow('The nearest rows'),
  );

  it("keeps the ORM's view for an entity and its name", async () => {
    for (const entity of [Post, 'Post'])
      await expect(t.database).not.toHaveRow(entity, { createdBy: 'gone' });
  });

  it.each([
    ['post', { craeted_by: /test/ }, 'created_by'],
    ['post', { craetedBy: 'x' }, 'createdBy'],
    [Post, { created_by: /test/ }, 'createdBy'],
  ])('names the nearest key to an unknown one, under .not too', (target, fields, nearest) =>
    expect(expect(t.database).not.toHaveRow(target as string, fields)).rejects.toThrow(
      `Did you mean "${nearest}"`,
    ),
  );
});

it('refuses an unknown column without an ORM, even of an empty table, and prints matchers as the runner does', async () => {
  const databaseSchema = DatabaseSchema.sql(
    projectOf({ 's.sql': 'CREATE TABLE note (title text, born date)' }).cwd,
  );
  const t = await inTest({
    rootModule: {},
    databaseSchema,
    configureEnvironment: (env) => void (env.DATABASE_URL = 'postgres://127.0.0.1:1/app'),
  });

  await expect(expect(t.database).not.toHaveRow('note', { titel: /a/ })).rejects.toThrow(
    'Did you mean "title"',
  );
  await expect(
    expect(t.database).toHaveRow('note', { born: expect.any(Date), title: expect.stringContaining('a') }),
  ).rejects.toThrow('{ born: Any<Date>, title: StringContaining "a" }');
  expect(() => expect(t.logs).not.toHaveLogged({ msg: 'x' } as any)).toThrow('a log line has no "msg"');
});
