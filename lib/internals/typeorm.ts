// TypeORM's private parts: data sources and query runners. Checked against TypeORM 0.3.31 and 1.1.4.
import { createRequire } from 'node:module';
import { join } from 'node:path';
import type * as TypeOrm from 'typeorm';
import type { DataSource, DataSourceOptions, QueryRunner } from 'typeorm';
import { libraryFolder } from '../core/call-sites.js';
import { origin } from '../core/origin.js';
import { assign, patch, sharedPatch } from '../core/patch.js';
import { vitestImport } from './module-loaders.js';

type Connect = (dataSource: DataSource, connect: () => Promise<DataSource>) => Promise<DataSource>;

/** TypeORM imports what a glob finds with Node's loader, which under Vitest gives a second copy of each class. */
function importGlobsThroughVitest(): Array<() => void> {
  const load = vitestImport();
  if (!load) return [];
  const importUtils = createRequire(join(libraryFolder, 'index.js'))('typeorm/util/ImportUtils.js');
  return [assign(importUtils, 'importOrRequireFile', async (file: string) => [await load(file), 'esm'])];
}

/** Routes every `initialize()` through `connect`, and marks the code inside each `transaction()` callback. */
export const interceptTypeOrm = sharedPatch((orm: typeof TypeOrm, connect: Connect) => [
  patch(
    orm.DataSource.prototype,
    'initialize',
    (initialize) =>
      function (this: DataSource) {
        return connect(this, () => initialize.call(this));
      },
  ),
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
  ...importGlobsThroughVitest(),
]);

export function isDataSource(value: unknown): value is DataSource {
  return (value as any)?.['@instanceof'] === Symbol.for('DataSource');
}

/** Another data source of the same TypeORM. */
export function siblingOf(dataSource: DataSource, options: DataSourceOptions): DataSource {
  let base = Object.getPrototypeOf(dataSource);
  while (Object.getPrototypeOf(base) !== Object.prototype) base = Object.getPrototypeOf(base);
  return new base.constructor(options);
}

/** Loads entities and migrations without connecting. */
export function loadMetadata(dataSource: DataSource): Promise<void> {
  return (dataSource as any).buildMetadatas();
}

/** Gives an unconnected data source other options, and a driver made for them. Returns the undo. */
export function reconfigure(dataSource: DataSource, options: DataSourceOptions): () => void {
  const { driver, logger, namingStrategy, metadataTableName } = siblingOf(dataSource, options);
  const undos = Object.entries({ options, logger, namingStrategy, metadataTableName }).map(([key, value]) =>
    assign(dataSource, key, value),
  );
  undos.push(assign(dataSource, 'driver', new (driver.constructor as any)(dataSource)));
  return () => undos.forEach((undo) => undo());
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
