import { describe, expect, it } from 'vitest';
import { ENGINES } from '../../support/engines.js';
import { appWith, distinct, useRows } from './arranged.js';

const CHECKS = [
  `a int NOT NULL CHECK (a BETWEEN 18 AND 120)`,
  `a int NOT NULL UNIQUE CHECK (a >= 1000)`,
  `a int NOT NULL CHECK (a < -5)`,
  `a int NOT NULL DEFAULT 0 CHECK (a > 0)`,
  `a decimal(3, 2) NOT NULL CHECK (a > 0 AND a < 1)`,
  `a int NOT NULL, b int NOT NULL, c int NOT NULL, CHECK (a < b), CHECK (c = a + b), CHECK (a > 10)`,
  `a varchar(20) NOT NULL CHECK (a IN ('it''s', 'why?'))`,
  `a varchar(40) NOT NULL UNIQUE CHECK (length(a) >= 30)`,
  `a varchar(9) NOT NULL CHECK (length(a) = 3 AND a = upper(a))`,
  `a varchar(40) NOT NULL UNIQUE CHECK (a LIKE 'INV-%')`,
  `a varchar(40) NOT NULL CHECK (a LIKE '%@%.%')`,
  `a date NOT NULL, b date NOT NULL, CHECK (b > a)`,
  `a time NOT NULL, b time NOT NULL, CHECK (a < b)`,
  `a date NOT NULL CHECK (a < '2000-01-01')`,
  `a varchar(9), b varchar(9), CHECK (a IS NOT NULL OR b IS NOT NULL)`,
  `a varchar(9) NOT NULL CHECK (a IN ('sent', 'new')), b date, CHECK (a <> 'sent' OR b IS NOT NULL)`,
  `a boolean NOT NULL CHECK (a = true)`,
];

const SCHEMA = `
CREATE TABLE people (id SERIAL, name varchar(40) NOT NULL, email varchar(80) NOT NULL UNIQUE, code char(2) NOT NULL UNIQUE,
  age int NOT NULL, bio text, state varchar(9) NOT NULL DEFAULT 'new', settings json,
  months int GENERATED ALWAYS AS (age * 12) STORED);
CREATE TABLE "Post" (id varchar(40) PRIMARY KEY, "updatedAt" date NOT NULL, slug varchar(20) NOT NULL DEFAULT '' UNIQUE);
CREATE TABLE counters (id SERIAL);
CREATE TABLE events (name varchar(9) NOT NULL, weight int DEFAULT 7);
CREATE TABLE "odd ?.$1 'name" ("select" int PRIMARY KEY, "a?b" varchar(9) NOT NULL CHECK ("a?b" IN ('x', 'y')));
CREATE TABLE stays (id SERIAL, starts date NOT NULL, ends date NOT NULL, CHECK (ends > starts));
CREATE TABLE riddles (id SERIAL, answer int NOT NULL, CONSTRAINT hard CHECK (answer * answer = 1369));
CREATE TABLE flags (is_on boolean NOT NULL, CONSTRAINT once UNIQUE (is_on));
CREATE TABLE sparse (id int PRIMARY KEY);
INSERT INTO sparse VALUES (4), (5), (7);
${CHECKS.map((columns, n) => `CREATE TABLE check_${n} (id SERIAL, ${columns})`).join(';\n')}`;

describe.each(ENGINES)('%s', (engine) => {
  const t = useRows(appWith(engine, 'transaction', SCHEMA));

  it('fills only the required columns, and gives the row as it is stored', async () => {
    expect(await t.rows.create('people', { age: 2, bio: undefined })).toEqual({
      id: 1,
      name: 'name 1',
      email: 'people1@example.com',
      code: 'c1',
      age: 2,
      bio: null,
      state: 'new',
      settings: null,
      months: 24,
    });
    expect(await t.rows.createMany('counters', 2)).toEqual([{ id: 1 }, { id: 2 }]);
    expect(await t.rows.createMany('counters', 0)).toEqual([]);
  });

  it('keeps unique values apart, also short ones and those with a constant default', async () => {
    expect(distinct(await t.rows.createMany('people', 150), 'code')).toBe(150);
    const posts = [await t.rows.create('Post'), ...(await t.rows.createMany('Post', 3))];

    expect(distinct(posts, 'slug')).toBe(4);
    expect(posts[0].id).toMatch(/^[\da-f]{8}-0000-4000-8000-0{11}1$/);
  });

  it('steps around the values that other rows have', async () => {
    await t.rows.create('sparse');
    await t.rows.createMany('sparse', 4);
    await t.rows.create('counters', { id: 1 });

    expect(await t.rows.find('sparse')).toHaveLength(8);
    expect(await t.rows.create('counters')).toEqual({ id: 2 });
  });

  it.each([...CHECKS.entries()])('passes check %i without using up an id: %s', async (n) => {
    expect((await t.rows.create(`check_${n}`)).id).toBe(1);
    expect(await t.rows.createMany(`check_${n}`, 12)).toHaveLength(12);
  });

  it("fits a value to each row's given ones", async () => {
    const stays = await t.rows.createMany('stays', 3, (index) => ({ starts: `20${24 + 3 * index}-06-01` }));
    expect(stays.map(({ starts, ends }) => ends > starts)).toEqual([true, true, true]);
  });

  it('keeps the order of rows that give different columns', async () => {
    const values = [{ name: 'a' }, { name: 'b', id: 50, state: 'old' }, { name: 'c', bio: null }];
    expect(await t.rows.createMany('people', 3, (index) => values[index])).toMatchObject([
      { name: 'a', state: 'new' },
      { name: 'b', state: 'old', id: 50 },
      { name: 'c', state: 'new' },
    ]);
  });

  it('gives the new rows of a table without a key, also where they equal older ones', async () => {
    await t.rows.create('events', { name: 'same' });
    expect(await t.rows.createMany('events', 2, { name: 'same' })).toEqual(
      Array(2).fill({ name: 'same', weight: 7 }),
    );
  });

  it('makes more rows than one statement has parameters for', async () => {
    const made = await t.rows.createMany('events', 35_000, (weight) => ({ weight }));
    expect(made.map(({ weight }) => weight)).toEqual([...Array(35_000).keys()]);
  }, 20_000);

  it('takes odd names, and keeps values as text', async () => {
    const bio = `'); DROP TABLE people; -- \\' ? $1 "`;
    const settings = { list: [1, bio] };
    expect(await t.rows.create("odd ?.$1 'name")).toEqual({ select: 1, 'a?b': 'x' });
    await t.rows.createMany('people', 2, { bio, settings });

    expect(await t.rows.find('people', { bio, settings })).toMatchObject([{ bio }, { bio }]);
    expect(await t.rows.find('people', { name: 0 })).toEqual([]);
    expect(await t.rows.find('people', { id: { id: 1 } })).toEqual([]);
  });

  it('finds rows by values, NULL and patterns', async () => {
    await t.rows.createMany('people', 3, (index) => ({ bio: index === 1 ? null : `about ${index}` }));

    expect(await t.rows.find('people', { bio: null })).toMatchObject([{ id: 2 }]);
    expect(await t.rows.find('people', { bio: /^about/, age: 1 })).toMatchObject([{ id: 1 }, { id: 3 }]);
  });

  it('names the constraint and the column where it finds no value', async () => {
    await expect(t.rows.create('riddles')).rejects.toThrow(
      'the check constraint "hard" refuses { answer: 1 }.\nGive "answer"',
    );
    await t.rows.createMany('flags', 2);
    await expect(t.rows.create('flags')).rejects.toThrow(
      /the unique constraint ".+" refuses .*\nGive "is_on"/,
    );
    await expect(t.rows.createMany('people', 2, { email: 'a@b.test' })).rejects.toThrow(
      'Give another value for "email"',
    );
    expect(await t.rows.create('riddles', { answer: 37 })).toMatchObject({ answer: 37 });
  });

  it('refuses what it cannot mean, with the nearest name', async () => {
    await expect(t.rows.create('poeple')).rejects.toThrow('Did you mean "people"');
    await expect(t.rows.create('people', { emial: 'x' })).rejects.toThrow('Did you mean "email"');
    await expect(t.rows.find('people', { emial: 'x' })).rejects.toThrow('Did you mean "email"');
    await expect(t.rows.create('people', { months: 1 })).rejects.toThrow('the database computes it');
    await expect(t.rows.create('people', { name: () => 'x' })).rejects.toThrow('a function or a promise');
    await expect(t.rows.createMany('people', 1.5)).rejects.toThrow('cannot make 1.5 rows');
  });
});
