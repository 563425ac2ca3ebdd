import { rows, type RowsOptions } from 'nest-testbed/plugins';
import { useTestbed } from 'nest-testbed/vitest';
import { databaseApp, migration, type EngineName, type StrategyName } from '../../support/engines.js';
import { testbedClass, type Settings } from '../../support/testbeds.js';

const SERIAL = {
  postgres: 'serial PRIMARY KEY',
  mariadb: 'int AUTO_INCREMENT PRIMARY KEY',
  sqljs: 'integer PRIMARY KEY',
  'better-sqlite3': 'integer PRIMARY KEY',
};

/** The statements of a script that serves all engines. `SERIAL` is a key that the database numbers. */
export function statementsFor(engine: EngineName, script: string) {
  const sql = script.replaceAll('SERIAL', SERIAL[engine]);
  return (engine === 'mariadb' ? sql.replaceAll('"', '`') : sql).split(/;\n/);
}

export const appWith = (engine: EngineName, strategy: StrategyName, script: string): Settings =>
  databaseApp(engine, strategy, { migrations: [migration(...statementsFor(engine, script))] });

/** One testbed for the tests of a block. */
export const useRows = (settings: Settings, options?: RowsOptions) =>
  useTestbed(
    class extends testbedClass(settings) {
      rows = this.use(rows(options));
    },
  );

export const distinct = (all: object[], column: string) =>
  new Set(all.map((row: any) => JSON.stringify(row[column]))).size;
