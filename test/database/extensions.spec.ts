import { DatabaseSchema } from 'nest-testbed';
import { expect, it } from 'vitest';
import { enterProject, poolApp } from '../support/in-project.js';
import { hasPgVector } from '../support/machine.js';

const CASES = [
  ['citext', 'CREATE TABLE note (text citext)'],
  ['uuid-ossp', 'CREATE TABLE note (id uuid DEFAULT uuid_generate_v4())'],
  ['pg_trgm', 'CREATE TABLE note (text text); CREATE INDEX ON note USING gin (text gin_trgm_ops)'],
  ['btree_gist', 'CREATE TABLE note (room int, EXCLUDE USING gist (room WITH =))'],
  ...(hasPgVector ? [['vector', 'CREATE TABLE note (embedding vector(3))']] : []),
];

it.each(CASES)('gives the line that creates %s, where the migrations do not', async (name, sql) => {
  enterProject({ 'schema.sql': sql });
  const databaseSchema = DatabaseSchema.sql('schema.sql');
  await expect(poolApp({ databaseSchema })).rejects.toThrow(`override databaseExtensions = ['${name}'];`);
  const { run } = await poolApp({ databaseSchema, databaseExtensions: [name] });
  expect(await run('SELECT * FROM note')).toEqual([]);
});

it('keeps a name as text, and refuses what is no list', async () => {
  const databaseSchema = DatabaseSchema.empty();
  await expect(poolApp({ databaseSchema, databaseExtensions: ['a"; SELECT 1; --'] })).rejects.toThrow(
    /extension "a"; SELECT 1; --"|invalid extension name/,
  );
  await expect(poolApp({ databaseSchema, databaseExtensions: 'vector' as any })).rejects.toThrow(
    'not a list of names',
  );
});
