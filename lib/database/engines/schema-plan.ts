import type { DataSource, DataSourceOptions } from '../../internals/typeorm-types.js';
import type { Target } from '../drivers/driver.js';

/** A connection for the statements of a schema. */
export interface Runner {
  rows(sql: string, parameters?: unknown[]): Promise<Array<Record<string, unknown>>>;
  close(): void;
}

/** The database that a schema is to be built in. */
export interface Site extends Target {
  url: string;
  connect(): Runner;
  /** From now on, a statement that names this database means the one that is being built. */
  standsFor(name: string): void;
  /** Runs `work` with every client sent to this database, whatever address it has. */
  takingAll<T>(work: () => T): T;
}

/** A schema to be: a key of all that shapes it, and the way to build it. */
export interface SchemaPlan {
  key: string;
  /** What becomes of the build's connections to other databases. By default they are left alone. */
  otherAddresses?: 'are moved' | 'are refused';
  build(site: Site): Promise<void>;
}

/** For a database whose schema is added later. */
export const EMPTY_PLAN: SchemaPlan = { key: 'empty', build: async () => {} };

/** The schema of a data source: a key of all that shapes it, and the way to build it. */
export interface OrmPlan {
  key: string;
  /** `redirect` says where. `built` gets the finished database, still connected. */
  build(
    redirect: (options: DataSourceOptions) => DataSourceOptions,
    built?: (builder: DataSource) => void,
  ): Promise<void>;
}

/** Changes when templates are built differently, so that an old one is never used. */
export const TEMPLATE_FORMAT = 2;
