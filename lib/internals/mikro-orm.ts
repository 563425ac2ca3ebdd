// The private parts of MikroORM. Checked against 6.0, 6.2, 6.6 and 7.2.
import { createRequire } from 'node:module';
import { join, resolve } from 'node:path';
import { fileURLToPath } from 'node:url';
import { TestbedError } from '../core/errors.js';
import { installLine } from '../project/package-manager.js';
import { assign, patch } from '../node/patch.js';
import { jestImport, vitestImport } from './module-loaders.js';

/** An ORM that knows its entities, and has not connected. */
export interface MikroOrm {
  database: string;
  platform: string;
  family: 'postgres' | 'mysql' | undefined;
  /** The options that shape a schema. */
  settings: unknown;
  /** The source text of the migrations that the options list. */
  listed: string[];
  /** Where its migrations may be, the sources first. */
  folders: string[];
  schemaSql(): Promise<string>;
  /** Runs the migrations, or without any makes the tables of the entities. */
  build(migrations: { folder: string | undefined } | undefined): Promise<void>;
}

const DEFAULT_FOLDERS = ['./migrations', './src/migrations'];

function load(name: string): any {
  const require = createRequire(join(process.cwd(), 'index.js'));
  try {
    require.resolve(name);
  } catch {
    throw new TestbedError(
      `DatabaseSchema.mikroOrm() needs ${name}, which is not installed.\nRun: ${installLine(name, { dev: false })}`,
    );
  }
  return require(name);
}

async function migrate(orm: any, folder: string | undefined): Promise<void> {
  const { Utils } = load('@mikro-orm/core');
  const { Migrator } = load('@mikro-orm/migrations');
  const options = orm.config.get('migrations');
  const runnerImport = vitestImport() ?? jestImport();
  // A snapshot would be written into the project.
  orm.config.set('migrations', {
    ...options,
    ...(folder && { path: folder, pathTs: folder }),
    snapshot: false,
    silent: true,
  });
  const [holder, key] = Utils.dynamicImport
    ? [Utils, 'dynamicImport']
    : [globalThis, 'dynamicImportProvider'];
  const undo = patch(holder, key, (own) => async (id: string) => {
    const file = id.startsWith('file:') ? fileURLToPath(id) : id;
    if (runnerImport) return runnerImport(file);
    // Jest compiles what is required, and has no import() in CommonJS mode.
    return process.env.JEST_WORKER_ID ? createRequire(file)(file) : (own?.call(holder, id) ?? import(id));
  });
  try {
    await new Migrator(orm.em).up();
  } finally {
    undo();
    orm.config.set('migrations', options);
  }
}

function describe(orm: any): MikroOrm {
  const { config } = orm;
  const { migrationsList = [], path, pathTs, tableName } = config.get('migrations');
  // It registers the schema generator, which init() would do only a moment later.
  const own = orm.driver.getPlatform();
  (own.init ?? own.lookupExtensions).call(own, orm);
  const platform: string = own.constructor.name;
  return {
    database: config.get('dbName'),
    platform,
    family: platform.startsWith('PostgreSql')
      ? 'postgres'
      : /^(MySql|MariaDb)/.test(platform)
        ? 'mysql'
        : undefined,
    settings: [tableName, config.get('schema'), config.get('charset')],
    listed: migrationsList.map((each: any) => `${each.name} ${each.class ?? each}`),
    folders: (pathTs || (path && path !== DEFAULT_FOLDERS[0]) ? [pathTs, path] : DEFAULT_FOLDERS)
      .filter(Boolean)
      .map((folder) => resolve(config.get('baseDir'), folder)),
    schemaSql: () => orm.schema.getCreateSchemaSQL(),
    async build(migrations) {
      // It would print each statement, and look for the database by its configured name.
      const undos = [
        assign(config.getLogger(), 'log', () => {}),
        assign(config.getLogger(), 'logQuery', () => {}),
      ];
      await orm.driver.connect({ skipOnConnect: true });
      try {
        const { schema } = orm;
        await (migrations
          ? migrate(orm, migrations.folder)
          : (schema.create ?? schema.createSchema).call(schema));
      } finally {
        // Closing makes a connection forget its options, and a replica's are nowhere else.
        const kept = orm.driver.replicas.map(({ options }: any) => [options, { ...options }]);
        await orm.driver.close(true);
        for (const [options, values] of kept) Object.assign(options, values);
        // Early releases of 6 would go on with the Knex that has been destroyed.
        for (const each of [orm.driver.connection, ...orm.driver.replicas])
          if (each.getKnex) Object.assign(each, { client: undefined, connected: false });
        for (const undo of undos) undo();
      }
    },
  };
}

/** Calls back for each ORM, between the discovery of its entities and its first connection. Resolves to the undo. */
export async function watchMikroOrm(found: (orm: MikroOrm) => Promise<unknown>): Promise<() => void> {
  const { MikroORM } = load('@mikro-orm/core');
  // From version 7, init() does not connect.
  if (!MikroORM.prototype.discoverEntities) {
    return patch(
      MikroORM,
      'init',
      (init) =>
        async function (this: unknown, options: unknown) {
          const orm = await init.call(this, options);
          await found(describe(orm));
          return orm;
        },
    );
  }
  return patch(
    MikroORM.prototype,
    'discoverEntities',
    (discover) =>
      async function (this: unknown) {
        await discover.call(this);
        await found(describe(this));
      },
  );
}
