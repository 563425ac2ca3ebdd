import { TestbedError } from '../../core/errors.js';
import type { DatabaseStrategy } from '../strategies/database-strategy.js';
import type { SchemaSource } from './blueprint.js';
import { commandSchema } from './command.js';
import { drizzleSchema } from './drizzle.js';
import { emptySchema, functionSchema } from './from-function.js';
import { mikroOrmSchema } from './mikro-orm.js';
import { prismaSchema } from './prisma.js';
import { sqlSchema } from './sql/sql.js';

/**
 * How to build the schema of the test database.
 * @example override databaseSchema = DatabaseSchema.prisma();
 */
export interface DatabaseSchema {
  /**
   * The name of the function that made it.
   * @example expect(DatabaseSchema.prisma().kind).toBe('prisma');
   */
  readonly kind:
    'prisma' | 'drizzle' | 'mikroOrm' | 'sql' | 'command' | 'from' | 'empty' | 'byDatabase' | 'typeorm';
  /** @internal One with no `database` is for the app's only database. One with no `source` is left alone. */
  readonly parts: Array<{ database?: string; source: SchemaSource | undefined }>;
  /** @internal Of `typeorm`, which has no parts, as each data source has a schema of its own. */
  readonly migrations?: readonly string[];
  /** @internal Of `typeorm` too. */
  readonly sql?: string;
}

const single = (kind: DatabaseSchema['kind'], source: SchemaSource): DatabaseSchema => ({
  kind,
  parts: [{ source }],
});

/**
 * The ways to build a schema, whose paths are from the working folder.
 * @example override databaseSchema = DatabaseSchema.sql('db/migrations');
 */
export const DatabaseSchema = {
  /**
   * Builds it as without a `databaseSchema`, except that a data source's globs of compiled files find the
   * sources. `migrations`, or the `sql` file or folder, are for a default data source that has no migrations of its
   * own and does not `synchronize`.
   * @example override databaseSchema = DatabaseSchema.typeorm({ migrations: ['src/migrations/*.ts'] });
   */
  typeorm: ({
    migrations = [],
    sql,
  }: { migrations?: readonly string[]; sql?: string } = {}): DatabaseSchema => ({
    kind: 'typeorm',
    parts: [],
    migrations: [migrations].flat(),
    sql,
  }),
  /**
   * Runs the migrations beside `schema.prisma`, or builds the schema from its models if there are none.
   * Default: where the project's Prisma settings say, else in `prisma`.
   * @example override databaseSchema = DatabaseSchema.prisma();
   */
  prisma: (folder?: string): DatabaseSchema => single('prisma', prismaSchema(folder)),
  /**
   * Runs the migrations that drizzle-kit has written, or builds the schema from the models if there are none.
   * Default: the `out` of Drizzle's config, else `drizzle`.
   * @example override databaseSchema = DatabaseSchema.drizzle();
   */
  drizzle: (folder?: string): DatabaseSchema => single('drizzle', drizzleSchema(folder)),
  /**
   * Builds it from the migrations of the app's MikroORM, or else from its entities.
   * @example override databaseSchema = DatabaseSchema.mikroOrm();
   */
  mikroOrm: (): DatabaseSchema => single('mikroOrm', mikroOrmSchema),
  /**
   * Runs a `.sql` file, or a folder of them in natural order.
   * @example override databaseSchema = DatabaseSchema.sql('db/migrations');
   */
  sql: (path: string): DatabaseSchema => single('sql', sqlSchema(path)),
  /**
   * A shell command builds it, and runs again when a file or a folder in `inputs` has changed.
   * @example override databaseSchema = DatabaseSchema.command('npm run migrate', { inputs: ['migrations'] });
   */
  command: (command: string, options: { inputs: readonly string[] }): DatabaseSchema =>
    single('command', commandSchema(command, options?.inputs)),

  /**
   * Your function builds it at `url`, and runs again when a file or a folder in `inputs` has changed.
   * @example
   * override databaseSchema = DatabaseSchema.from(({ url }) => migrate(url), { inputs: ['migrations'] });
   */
  from: (
    build: (database: { url: string }) => unknown,
    options: { inputs: readonly string[] },
  ): DatabaseSchema => single('from', functionSchema(build, options?.inputs)),
  /**
   * Builds nothing, for an app that makes its own tables as it boots.
   * @example override databaseSchema = DatabaseSchema.empty();
   */
  empty: (): DatabaseSchema => single('empty', emptySchema),
  /**
   * Gives each of several databases its schema, by its configured name or as `host:port/name`. `null` lets
   * the app reach that one as it is.
   * @example
   * override databaseSchema = DatabaseSchema.byDatabase({
   *   shop: DatabaseSchema.prisma(),
   *   reports: DatabaseSchema.sql('db/reports.sql'),
   * });
   */
  byDatabase: (schemas: Record<string, DatabaseSchema | null>): DatabaseSchema => ({
    kind: 'byDatabase',
    parts: Object.entries(schemas).map(([database, schema]) => ({
      database,
      source: schema === null ? undefined : sourceOf(database, checked(schema)),
    })),
  }),
};

function sourceOf(database: string, { kind, parts }: DatabaseSchema): SchemaSource | undefined {
  if (kind !== 'typeorm') return parts[0]?.source;
  throw new TestbedError(
    `DatabaseSchema.byDatabase() cannot take typeorm() for "${database}". Leave it out: a data source builds its own schema.`,
  );
}

function checked(schema: DatabaseSchema): DatabaseSchema {
  if (Array.isArray(schema?.parts)) return schema;
  throw new TestbedError(
    `databaseSchema is not a schema. Call one, as in DatabaseSchema.prisma() or .sql('schema.sql').`,
  );
}

export function checkSchema(settings: {
  schema?: DatabaseSchema;
  urlVariable?: string;
  strategy: DatabaseStrategy;
}): void {
  const { schema, urlVariable, strategy } = settings;
  if (schema !== undefined) checked(schema);
  if (urlVariable === undefined) return;
  if (!/^[^=\0\s:/]+$/.test(urlVariable) || typeof urlVariable !== 'string')
    throw new TestbedError(
      `databaseUrlVariable is not the name of a variable. Give one such as 'DATABASE_URL'.`,
    );
  if (strategy.builtIn !== 'transaction') return;
  throw new TestbedError(
    `cannot use the transaction strategy with databaseUrlVariable: a client that connects by itself is outside the test's transaction.\n` +
      `Use DatabaseStrategy.reset() for this suite.`,
  );
}
