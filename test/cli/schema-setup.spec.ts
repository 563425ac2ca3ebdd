import { execFileSync } from 'node:child_process';
import { resolve } from 'node:path';
import { expect, it } from 'vitest';
import { node } from '../support/child.js';
import { projectOf, type Files } from '../support/project.js';

async function init(packages: string[], scripts: object, files: Files) {
  const dependencies = Object.fromEntries(['@nestjs/core', ...packages].map((name) => [name, '1']));
  const project = projectOf({ 'package.json': { dependencies, scripts }, 'src/main.ts': '', ...files });
  return { printed: (await project.cli('init')).output, written: project.read('test/app-test.ts') };
}

it("writes the project's own migration command where it runs only Node, and only prints its seed", async () => {
  const scripts = {
    'migrate:down': 'knex migrate:down',
    'db:migrate': 'npm run knex -- migrate:latest',
    knex: 'cross-env A=1 knex',
    seed: 'tsx db/seed.ts',
  };
  const { written, printed } = await init(['knex', 'pg'], scripts, { 'db/migrations/1.js': '' });

  expect(written).toContain(`DatabaseSchema.command('npm run db:migrate', { inputs: ['db/migrations'] });`);
  expect(written).not.toContain('seed');
  expect(printed).toContain("\n  override seedCommand = 'npm run seed';\n");
});

it.each([
  ['env-cmd ts-node db/seed.ts', {}, 'ts-node db/seed.ts'],
  ['env-cmd -f .env.local -- tsx db/seed.ts', { '.env': '' }, 'tsx db/seed.ts'],
  ['node --env-file=.env db/seed.js', {}, 'node db/seed.js'],
  ['env-cmd ts-node db/seed.ts', { '.env': '' }, 'npm run seed'],
])('leaves out of `%s` the loader of an env file that is missing', async (seed, files, command) => {
  const { printed } = await init(['knex', 'pg'], { seed }, files);

  expect(printed).toContain(`override seedCommand = '${command}';`);
});

it('only suggests those that run another program', async () => {
  const scripts = { migrate: 'docker compose run migrate', seed: 'node a.js && psql -f seed.sql' };
  const { written, printed } = await init(['knex', 'pg'], scripts, { 'src/migrations/1.js': '' });

  expect(written).not.toMatch(/command/i);
  expect(printed).toMatch(/it can build the schema: .*'npm run migrate'/);
});

it.each([
  ['postgresql', /npm install .*@prisma\/schema-engine-wasm@/],
  ['mysql', /only Prisma's native engine can build its schema/],
])('says what a Prisma project on %s with no migrations needs', async (provider, step) => {
  const { printed } = await init(
    ['prisma'],
    {},
    { 'prisma/schema.prisma': `datasource db {\n provider = "${provider}"\n}` },
  );

  expect(printed).toMatch(step);
});

it.each([
  ['output = "../src/client"', {}, true],
  ['output = "../src/client"', { 'src/client/client.ts': '' }, false],
  ['', { 'node_modules/@prisma/client/package.json': {} }, true],
  [
    '',
    { 'node_modules/@prisma/client/package.json': {}, 'node_modules/.prisma/client/schema.prisma': '' },
    false,
  ],
])('asks for prisma generate only where there is no client: %s %j', async (output, files, isAsked) => {
  const schema = `datasource db {\n provider = "postgresql"\n}\ngenerator c {\n provider = "prisma-client-js"\n ${output}\n}`;
  const { printed } = await init(['prisma'], {}, { 'prisma/schema.prisma': schema, ...files });

  expect(printed.includes('npx prisma generate')).toBe(isAsked);
});

it('leaves the tables to the app where a folder of migrations has no SQL, and no script runs it', async () => {
  const { written, printed } = await init(['sequelize', 'mysql2'], {}, { 'migrations/1.js': '' });

  expect(written).toContain('override databaseSchema = DatabaseSchema.empty();');
  expect(printed).toContain('unless the app makes its own tables');
});

it('says that Git would hide .env.test', async () => {
  const { cwd } = projectOf({
    'package.json': {
      dependencies: { '@nestjs/core': '1', knex: '1', pg: '1' },
      scripts: { seed: 'tsx a.ts' },
    },
    'src/main.ts': '',
    '.env.example': 'A=1',
    '.gitignore': '.env*',
  });
  execFileSync('git', ['init', '--quiet'], { cwd });

  const { output } = await node([resolve('dist/esm/cli/main.js'), 'init'], { cwd }).done;

  expect(output).toMatch(/git add --force \.env\.test/);
});

it("takes a TypeORM app's schema from its SQL files, if it has no migrations", async () => {
  const { written } = await init(['typeorm', 'pg'], {}, { 'database/schema.sql': 'CREATE TABLE a ()' });

  expect(written).toContain(`DatabaseSchema.typeorm({ sql: 'database/schema.sql' });`);
});

it('names the extensions that the migrations use, and that only an init script creates', async () => {
  const { written } = await init(
    ['pg'],
    {},
    {
      'docker/init.sql': ['vector', '"uuid-ossp"', 'citext', 'postgis']
        .map((name) => `CREATE EXTENSION IF NOT EXISTS ${name};`)
        .join('\n'),
      'migrations/1.sql':
        'CREATE EXTENSION citext; CREATE TABLE a (e vector(3), n citext, id uuid DEFAULT uuid_generate_v4())',
    },
  );

  expect(written).toContain(`override databaseExtensions = ['vector', 'uuid-ossp'];`);
});

it("finds Drizzle's config where a script names it", async () => {
  const { printed } = await init(
    ['drizzle-orm', 'pg'],
    { generate: 'drizzle-kit generate --config=src/db/kit.json' },
    {
      'src/db/kit.json': { dialect: 'postgresql', schema: 'src/db/schema.ts' },
    },
  );

  expect(printed).toContain('drizzle-kit@latest');
  expect(printed).not.toContain('set databaseSchema');
});

it('says that no plugin stands in for a client of a broker that the app makes itself', async () => {
  const { printed } = await init(['amqplib'], {}, { 'src/queue.ts': `import amqp from 'amqplib';` });

  expect(printed).toContain('if src/queue.ts connects with amqplib as the app starts, replace that provider');
});
