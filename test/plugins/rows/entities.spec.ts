import {
  ChildEntity,
  Column,
  CreateDateColumn,
  Entity,
  EntitySchema,
  ManyToOne,
  OneToMany,
  PrimaryGeneratedColumn,
  TableInheritance,
  VersionColumn,
} from 'typeorm';
import { describe, expect, expectTypeOf, it } from 'vitest';
import { databaseApp, ENGINES } from '../../support/engines.js';
import { useRows } from './arranged.js';

class Address {
  @Column() city: string;
}

@Entity('author')
class Author {
  @PrimaryGeneratedColumn('uuid') id: string;
  @Column({ name: 'full_name' }) fullName: string;
  @Column(() => Address) address: Address;
  @OneToMany(() => Book, (book) => book.author) books: Book[];
}

const inCents = { to: (euros: number) => euros * 100, from: (cents: number) => cents / 100 };

@Entity('book')
class Book {
  @PrimaryGeneratedColumn() id: number;
  @Column({ name: 'price_cents', transformer: inCents }) price: number;
  @Column('simple-json') meta: object;
  @Column({ type: 'simple-enum', enum: ['draft', 'out'] }) state: string;
  @Column({ default: true }) isOpen: boolean;
  @ManyToOne(() => Author, (author) => author.books, { nullable: false }) author: Author;
  @ManyToOne(() => Author) editor: Author | null;
  @Column({ nullable: true }) editorId: string;
  @CreateDateColumn() createdAt: Date;
  @VersionColumn() version: number;
}

@Entity('pet')
@TableInheritance({ column: { type: 'varchar', name: 'kind' } })
class Pet {
  @PrimaryGeneratedColumn() id: number;
}

@ChildEntity()
class Cat extends Pet {}

@ChildEntity()
class Dog extends Pet {}

const Tag = new EntitySchema<{ id: number; label: string }>({
  name: 'Tag',
  columns: {
    id: { type: Number, primary: true, generated: true },
    label: { type: String, name: 'tag_label' },
  },
});

describe.each(ENGINES)('%s', (engine) => {
  const t = useRows(
    databaseApp(engine, 'transaction', { entities: [Author, Book, Pet, Cat, Dog, Tag], synchronize: true }),
  );

  it('gives the entity that the app reads, with its parents', async () => {
    const book = await t.rows.create(Book, { price: 4.5, meta: { pages: 9 } });

    expectTypeOf(book).toEqualTypeOf<Book>();
    expect(book).toBeInstanceOf(Book);
    expect(book).toMatchObject({ price: 4.5, meta: { pages: 9 }, state: 'draft', isOpen: true, version: 1 });
    expect(book.author.id).toMatch(/^[\da-f-]{36}$/);
    expect(await t.database.manager.find(Book, { relations: { author: true, editor: true } })).toEqual([
      book,
    ]);
    expect(await t.rows.find('book')).toMatchObject([{ price_cents: 450 }]);
  });

  it('makes a row by its table name that the app can read as an entity', async () => {
    await t.rows.create('book');
    expect(await t.database.manager.find(Book)).toMatchObject([{ meta: {}, state: 'draft' }]);
  });

  it('takes a relation as an entity, as a key, or as the values of a new parent', async () => {
    const author = await t.rows.create(Author, { address: { city: 'Oslo' } });
    const book = await t.rows.create(Book, { author, editorId: author.id });
    const others = await t.rows.createMany(Book, 2, { author: { fullName: 'Ann' }, editor: author });

    expect([book.author, book.editor, others[0].editor]).toEqual([author, author, author]);
    expect(others.map((each) => each.author.fullName)).toEqual(['Ann', 'Ann']);
    expect(await t.rows.find(Author)).toHaveLength(2);
    expect(await t.rows.find(Book, { author })).toEqual([book]);
    expect(await t.rows.find(Book, { author: { fullName: /nn$/ }, price: 0.01 })).toEqual(others);
  });

  it('takes an EntitySchema, and a child of a shared table', async () => {
    const tag = await t.rows.create(Tag, { label: 'new' });
    const [cat, dog] = [await t.rows.create(Cat), await t.rows.create(Dog)];

    expectTypeOf(tag.label).toEqualTypeOf<string>();
    expect(tag).toEqual({ id: 1, label: 'new' });
    expect(await t.rows.find(Dog)).toEqual([dog]);
    expect(await t.rows.find(Pet)).toStrictEqual([cat, dog]);
  });

  it('refuses an unknown property, a list of children and an unknown class', async () => {
    // @ts-expect-error An entity has no such property.
    await expect(t.rows.create(Author, { full_name: 'x' })).rejects.toThrow('Did you mean "fullName"');
    await expect(t.rows.create(Author, { books: [new Book()] })).rejects.toThrow('Make the rows of "book"');
    await expect(t.rows.create(Address)).rejects.toThrow("is not an entity of the app's data sources");
  });
});
