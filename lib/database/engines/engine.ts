import type { DataSource, DataSourceOptions } from '../orms/typeorm/types.js';
import type { Location } from '../../servers/location.js';
import type { Statement, Syntax } from '../statement.js';

/** Which tables the `reset` strategy returns to the baseline. */
export interface ResetOptions {
  /** Tables that keep what tests write, as `table` or `schema.table`. */
  ignoreTables?: string[];
  /** The only schemas to reset, on PostgreSQL. Default: all. */
  schemas?: string[];
}

/** One way to get from the end of a test back to the baseline. */
export interface Isolation {
  /** Before `seed()`. */
  setUp?(): Promise<void>;
  /** Takes what the database holds now as the baseline. */
  capture(): Promise<void>;
  begin?(): Promise<void>;
  /** Returns to the baseline, and then throws if the test did what this way cannot hold. */
  undo(): Promise<void>;
}

/** A schema to be: a key of all that shapes it, and the way to build it. */
export interface SchemaPlan {
  key: string;
  /** `redirect` says where. `built` gets the finished database, still connected. */
  build(
    redirect: (options: DataSourceOptions) => DataSourceOptions,
    built?: (builder: DataSource) => void,
  ): Promise<void>;
}

/** One test database, and the data sources that use it. */
export interface Store {
  /** The options with which a data source reaches this database. */
  redirect(options: DataSourceOptions): DataSourceOptions;
  /** Takes over a data source that has just connected. */
  attach(dataSource: DataSource): void;
  detach(dataSource: DataSource): Promise<void>;
  /** Sees each statement of the app before it runs. */
  note?(statement: Statement): void;
  hasOpenTransaction(): boolean;
  /** The tables, each as `table` and as `schema.table`. */
  tableNames(): Promise<string[]>;
  rollback(): Isolation;
  reset(options: ResetOptions): Isolation;
  copy(): Isolation;
  close(): Promise<void>;
}

export interface StoreRequest {
  /** A data source with the app's options, never connected. */
  probe: DataSource;
  plan: SchemaPlan;
  /** Whether the strategy undoes what tests write. */
  undoes: boolean;
  /** Undefined for the app's own database. */
  locate: ((family: Location['family']) => Promise<Location>) | undefined;
}

/** A kind of database. */
export interface Engine {
  /** For `db.system.name`. */
  system: string;
  syntax: Syntax;
  /** Equal for data sources that share a database in production. Undefined if they never do. */
  addressOf(options: DataSourceOptions): string | undefined;
  open(request: StoreRequest): Promise<Store>;
}
