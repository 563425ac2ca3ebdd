// TypeORM's private parts: data sources and query runners. Checked against TypeORM 0.3.31 and 1.1.4.
import { createRequire } from 'node:module';
import { join } from 'node:path';
import type { TestingModuleBuilder } from '@nestjs/testing';
import type * as TypeOrm from 'typeorm';
import type { DataSource, DataSourceOptions, QueryRunner } from 'typeorm';
import { libraryFolder } from '../node/call-sites.js';
import { optionalPeer } from '../project/optional-peer.js';
import { origin } from '../core/origin.js';
import { assign, patch, sharedPatch } from '../node/patch.js';
import { jestImport, vitestImport } from './module-loaders.js';
import { bindingsOf, instanceOf, modulesOf } from './nest.js';
import { patchMethod } from './prototypes.js';

type Connect = (dataSource: DataSource, connect: () => Promise<DataSource>) => Promise<DataSource>;

/** TypeORM imports what a glob finds with Node's loader, which under Vitest gives a second copy of each class.
 * Under Jest its import() stays bound to the first test file's environment. */
function importGlobsThroughRunner(): Array<() => void> {
  const load = vitestImport() ?? jestImport();
  if (!load) return [];
  const importUtils = createRequire(join(libraryFolder, 'index.js'))('typeorm/util/ImportUtils.js');
  return [assign(importUtils, 'importOrRequireFile', async (file: string) => [await load(file), 'esm'])];
}

const intercepted = new WeakSet<object>();

/** Routes every `initialize()` through `connect`. That lasts, so that nothing of a stopped app gets past it. */
export function interceptTypeOrm(orm: typeof TypeOrm, connect: Connect): () => void {
  if (!intercepted.has(orm.DataSource)) patchMethod(orm.DataSource.prototype, 'initialize', connect);
  intercepted.add(orm.DataSource);
  return adaptTypeOrm(orm);
}

/** Marks the code inside each `transaction()` callback. */
const adaptTypeOrm = sharedPatch((orm: typeof TypeOrm) => [
  patch(
    orm.EntityManager.prototype as any,
    'transaction',
    (transaction) =>
      function (this: unknown, ...args: unknown[]) {
        const marked = (callback: any) => (manager: any) => {
          const from = origin.getStore();
          const transactions = [...(from?.transactions ?? []), manager.queryRunner?.databaseConnection];
          return origin.run({ ...from, transactions }, callback, manager);
        };
        return transaction.apply(
          this,
          args.map((arg) => (typeof arg === 'function' ? marked(arg) : arg)),
        );
      },
  ),
  ...importGlobsThroughRunner(),
]);

export function isDataSource(value: unknown): value is DataSource {
  return (value as any)?.['@instanceof'] === Symbol.for('DataSource');
}

/** Another data source of the same TypeORM. */
export function siblingOf(dataSource: DataSource, options: DataSourceOptions): DataSource {
  let base = Object.getPrototypeOf(dataSource);
  while (Object.getPrototypeOf(base) !== Object.prototype) base = Object.getPrototypeOf(base);
  return withPlainDriver(new base.constructor(options));
}

/** Loads entities and migrations without connecting. */
export function loadMetadata(dataSource: DataSource): Promise<void> {
  return (dataSource as any).buildMetadatas();
}

/** Gives an unconnected data source other options, and a driver made for them. Returns the undo. */
export function reconfigure(dataSource: DataSource, options: DataSourceOptions): () => void {
  const sibling = siblingOf(dataSource, options);
  const { driver, logger, namingStrategy, metadataTableName } = sibling;
  const undos = Object.entries({ options, logger, namingStrategy, metadataTableName }).map(([key, value]) =>
    assign(dataSource, key, value),
  );
  undos.push(assign(dataSource, 'driver', new (driver.constructor as any)(dataSource)));
  withPlainDriver(dataSource);
  // The constructor made it for the old options, and it has the name of their database or their Redis.
  const { provider } = (options.cache as any) ?? {};
  const inTable = (): object => new (sibling.queryResultCache!.constructor as any)(dataSource);
  undos.push(
    assign(dataSource, 'queryResultCache', options.cache ? (provider?.(dataSource) ?? inTable()) : undefined),
  );
  return () => undos.forEach((undo) => undo());
}

/** pg-native and the package `mysql`, which TypeORM takes where it finds them, cannot be intercepted. */
function withPlainDriver(dataSource: DataSource): DataSource {
  const driver = dataSource.driver as any;
  if (!driverModuleOf(dataSource) && (driver.postgres ?? driver.mysql)) {
    const [key, name] = driver.postgres ? ['postgres', 'pg'] : ['mysql', 'mysql2'];
    try {
      driver[key] = createRequire(join(process.cwd(), 'index.js'))(name);
    } catch {
      // Whoever needs the package says how to install it.
    }
  }
  return dataSource;
}

/** The `pg` or `mysql2` module that a data source uses, if it is one of those. */
export function driverModuleOf({ driver }: DataSource): object | undefined {
  const { postgres, mysql } = driver as any;
  if (postgres) return postgres.Client?.prototype.getStartupConf ? postgres : undefined;
  return mysql?.ConnectionConfig ? mysql : undefined;
}

/** What TypeORM gives its driver for one server of a data source, as far as it is about the address. */
export function driverOptionsOf(options: DataSourceOptions, server: any): object {
  const { url, host, port, username: user, password, database, socketPath } = server;
  if (options.type === 'postgres')
    return { connectionString: url, host, port, user, password, database, ...options.extra };
  const { DriverUtils } = createRequire(join(libraryFolder, 'index.js'))('typeorm/driver/DriverUtils.js');
  const parsed = url ? DriverUtils.buildDriverOptions(server) : server;
  return {
    host: parsed.host,
    port: parsed.port,
    user: parsed.username,
    password: parsed.password,
    database: parsed.database,
    socketPath,
    ...options.extra,
  };
}

/** Makes a connected data source tell where its database is now. Its pool keeps the options that it was made with. */
export function showOptions(dataSource: DataSource, options: DataSourceOptions): void {
  Object.assign(dataSource, { options });
  Object.assign(dataSource.driver, { options, database: options.database });
}

/** A pool of pg does not close while one of its clients is out. TypeORM takes back only those of its runners. */
export function reclaimConnections({ driver }: DataSource): void {
  const { master, connectedQueryRunners } = driver as any;
  if (!master) return;
  const isOut = (client: unknown): boolean =>
    !master._idle.some((idle: any) => idle.client === client) &&
    !connectedQueryRunners.some((runner: any) => runner.databaseConnection === client);
  for (const client of master._clients.filter(isOut)) master._remove(client);
}

/** What an app has shown of TypeORM before Nest has created anything. */
export interface Written {
  /** As given to `TypeOrmModule.forRoot`. */
  options: DataSourceOptions[];
  isUsed(): boolean;
}

export async function watchWrittenOptions(orm: typeof TypeOrm): Promise<{ written: Written; stop(): void }> {
  const options: DataSourceOptions[] = [];
  let calls = 0;
  const nest = await optionalPeer('@nestjs/typeorm', () => import('@nestjs/typeorm'));
  const undos = (nest ? ['forRoot', 'forRootAsync'] : []).map((method) =>
    patch(nest!.TypeOrmModule as any, method, (original) => (given: any) => {
      calls++;
      if (given?.type) options.push(given);
      return original.call(nest!.TypeOrmModule, given);
    }),
  );
  const isUsed = (): boolean => calls > 0 || orm.getMetadataArgsStorage().tables.length > 0;
  return { written: { options, isUsed }, stop: () => undos.forEach((undo) => undo()) };
}

/** Whether a provider that has yet to be created looks as if it made a data source. */
export function awaitsDataSource(builder: TestingModuleBuilder): boolean {
  return modulesOf(builder)
    .flatMap(bindingsOf)
    .some((binding) => {
      const isFactory =
        binding.inject && binding.isDependencyTreeStatic() && instanceOf(binding) === undefined;
      return (
        isFactory &&
        /\bnew [\w.]*\bDataSource\b|\bcreateDataSourceFactory\b|\.initialize\(\)/.test(
          String(binding.metatype),
        )
      );
    });
}

/** Calls back once for each query runner of a data source. */
export function onQueryRunner(dataSource: DataSource, adapt: (runner: QueryRunner) => void): void {
  const { driver } = dataSource;
  const adapted = new WeakSet<QueryRunner>();
  patch(driver, 'createQueryRunner', (create) => (mode) => {
    const runner = create.call(driver, mode);
    if (!adapted.has(runner)) adapt(runner);
    adapted.add(runner);
    return runner;
  });
}

/** Closes and reopens a SQLite data source's connection around `between`, and keeps its one query runner. */
export async function reopenSqlite(dataSources: DataSource[], between: () => void): Promise<void> {
  const drivers = dataSources.map(({ driver }): [any, any] => [driver, (driver as any).queryRunner]);
  for (const [driver] of drivers) await driver.disconnect();
  between();
  for (const [driver, runner] of drivers) {
    await driver.connect();
    runner?.stmtCache?.clear();
    driver.queryRunner = runner && Object.assign(runner, { isTransactionActive: false, transactionDepth: 0 });
  }
}

export function exportSqljs(dataSource: DataSource): Uint8Array {
  return (dataSource.driver as any).export();
}
