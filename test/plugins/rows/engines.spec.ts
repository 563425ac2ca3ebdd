import { describe, expect, it } from 'vitest';
import { hasMariaDb } from '../../support/machine.js';
import { appWith, distinct, useRows } from './arranged.js';

const columnsOf = (types: string[], more = '') =>
  types.map((type, n) => `c${n} ${type} NOT NULL ${more}`).join();

describe('postgres', () => {
  const unique =
    `uuid date timestamptz time timetz interval numeric(2,2) numeric(5,1) money real smallint bigint inet cidr
    macaddr macaddr8 bytea tsvector int4range daterange tstzrange numrange bit(8) varbit jsonb char(3) text[] int[]
    zip mood`.split(/\s+/);
  const others =
    'json xml point polygon circle box line lseg path tsquery int4multirange pair mood[] boolean "char"'.split(
      ' ',
    );
  const t = useRows(
    appWith(
      'postgres',
      'reset',
      `CREATE TYPE mood AS ENUM ('calm', 'glad', 'sad');
CREATE TYPE pair AS (a int, b text);
CREATE DOMAIN short AS varchar(5);
CREATE DOMAIN zip AS short CHECK (VALUE ~ '^\\d{5}$');
CREATE DOMAIN adult AS int NOT NULL CHECK (VALUE >= 18);
CREATE TABLE unique_types (${columnsOf(unique, 'UNIQUE')});
CREATE TABLE other_types (${columnsOf(others)}, age adult);
CREATE TABLE unknown_type (snapshot pg_snapshot NOT NULL);
CREATE TABLE patterns (id int GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
  mail text NOT NULL UNIQUE CHECK (mail ~* '^[a-z0-9._%+-]+@[a-z0-9.-]+\\.[a-z]{2,}$'),
  slug text NOT NULL CHECK (slug ~ '^[a-z0-9]+(-[a-z0-9]+)*$'), colour text NOT NULL CHECK (colour ~ '^#[[:xdigit:]]{6}$'),
  tags text[] NOT NULL CHECK (cardinality(tags) > 0), list jsonb NOT NULL CHECK (jsonb_typeof(list) = 'array'),
  feeling mood NOT NULL CHECK (feeling <> 'calm'), made timestamptz NOT NULL DEFAULT now(), expires timestamptz NOT NULL CHECK (expires > made));
CREATE UNIQUE INDEX folded ON patterns (lower(slug));
CREATE TABLE bookings (during tsrange NOT NULL, EXCLUDE USING gist (during WITH &&));
CREATE SCHEMA billing;
CREATE TABLE billing.accounts (id uuid PRIMARY KEY DEFAULT gen_random_uuid());
CREATE TABLE accounts (id SERIAL, billed uuid NOT NULL REFERENCES billing.accounts);
CREATE TABLE visits (id serial, at timestamptz NOT NULL DEFAULT now(), region text NOT NULL, account_id int NOT NULL, PRIMARY KEY (id, at, region)) PARTITION BY RANGE (at);
CREATE TABLE visits_2019 PARTITION OF visits FOR VALUES FROM ('2019-01-01') TO ('2020-01-01') PARTITION BY LIST (region);
CREATE TABLE visits_2019_eu PARTITION OF visits_2019 FOR VALUES IN ('eu');
ALTER TABLE visits_2019_eu ADD FOREIGN KEY (account_id) REFERENCES accounts;
CREATE TABLE clicks (visit_id int NOT NULL, at timestamptz NOT NULL, region text NOT NULL, FOREIGN KEY (visit_id, at, region) REFERENCES visits);
CREATE TABLE logs (id SERIAL, line text NOT NULL);
CREATE TABLE old_logs () INHERITS (logs);
CREATE RULE aside AS ON INSERT TO logs WHERE new.line <> '' DO INSTEAD INSERT INTO old_logs (line) VALUES (new.line);
CREATE TABLE stamped (id SERIAL, stamp text);
CREATE FUNCTION stamp() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN UPDATE stamped SET stamp = ''seen''; RETURN NULL; END';
CREATE TRIGGER stamp AFTER INSERT ON stamped FOR EACH ROW EXECUTE FUNCTION stamp()`,
    ),
  );

  it('has values for the built-in types, enums and domains', async () => {
    await t.rows.create('unique_types');
    await t.rows.createMany('unique_types', 2);
    await t.rows.create('other_types');

    expect(await t.rows.find('unique_types')).toHaveLength(3);
    expect(await t.rows.createMany('other_types', 2)).toMatchObject([{ age: 18 }, { age: 18 }]);
  });

  it('names the column of a type that it does not know', () =>
    expect(t.rows.create('unknown_type')).rejects.toThrow(
      'no value of the type pg_snapshot is known.\nGive "snapshot"',
    ));

  it('passes patterns, expression indexes and exclusion constraints', async () => {
    await t.rows.create('patterns', { id: 1, slug: 'patterns-2' });
    expect(await t.rows.create('patterns', { tags: ['a,"b'], list: [1] })).toMatchObject({
      tags: ['a,"b'],
      list: [1],
    });
    expect(await t.rows.createMany('patterns', 40)).toHaveLength(40);
    expect(await t.rows.createMany('bookings', 3)).toHaveLength(3);
  });

  it('does not cut a given text that is too long', () =>
    expect(t.rows.createMany('unique_types', 2, (index) => ({ c25: `${index} long` }))).rejects.toThrow(
      'too long',
    ));

  it('tells tables of one name in two schemas apart', async () => {
    const { billed } = await t.rows.create('accounts');
    expect(await t.rows.find('billing.accounts')).toEqual([{ id: billed }]);
  });

  it('aims at a partition, with the parents that only the partition requires', async () => {
    await t.rows.create('clicks');
    await t.rows.create('visits_2019_eu');

    expect(await t.rows.find('visits', { region: 'eu' })).toHaveLength(2);
    await expect(t.rows.create('visits', { region: 'us' })).rejects.toThrow('"partitions"');
  });

  it('gives the row that a rule has moved, or that a trigger has changed', async () => {
    expect(await t.rows.create('logs')).toEqual((await t.rows.find('old_logs'))[0]);
    expect(await t.rows.create('stamped')).toEqual({ id: 1, stamp: 'seen' });
  });
});

describe.each(hasMariaDb ? (['mariadb'] as const) : [])('%s', (engine) => {
  const unique =
    `date datetime(3) timestamp time year decimal(2,2) float tinyint bigint bit(4) binary(16) varbinary(4)
    char(1) enum('a','b''c','d') set('x','y','z')`.split(/\s+/);
  const t = useRows(
    appWith(
      engine,
      'reset',
      `CREATE TABLE unique_types (${columnsOf(unique, 'UNIQUE')});
CREATE TABLE other_types (${columnsOf('json blob tinytext point linestring polygon boolean bit(1)'.split(' '))}, tags set('x','y'));
CREATE TABLE tokens (id char(36) PRIMARY KEY DEFAULT (uuid()), code varchar(20) NOT NULL CHECK (code REGEXP '^[A-Z]{2}-?[0-9]+$'),
  kind varchar(9) NOT NULL DEFAULT 'old' CHECK (kind <> 'old'));
CREATE TABLE renamed (id varchar(36) PRIMARY KEY);
CREATE TRIGGER renaming BEFORE INSERT ON renamed FOR EACH ROW SET NEW.id = 'by trigger';
CREATE TABLE visits (day date NOT NULL) PARTITION BY RANGE (year(day)) (PARTITION old VALUES LESS THAN (2020))`,
    ),
  );

  it('has values for the built-in types', async () => {
    expect(await t.rows.createMany('unique_types', 3)).toHaveLength(3);
    expect(await t.rows.create('other_types', { tags: ['x', 'y'] })).toMatchObject({ tags: 'x,y' });
  });

  it('finds a row again whose key the database would make', async () => {
    expect(distinct(await t.rows.createMany('tokens', 3), 'id')).toBe(3);
    expect(await t.rows.create('renamed')).toEqual({ id: 'by trigger' });
  });

  it('aims at a partition', async () =>
    expect((await t.rows.create('visits')).day.getFullYear()).toBeLessThan(2020));
});
