import type { Connection, Pool } from '../../../internals/typeorm-pools.js';
import type { DataSource } from '../../orms/typeorm/types.js';
import type { Location } from '../../../servers/location.js';
import type { Syntax } from '../../statement.js';
import type { Dialect } from '../transaction/dialect.js';
import type { ResetOptions } from '../engine.js';

/** A connection of the library's own. */
export interface Control {
  /** Runs one statement, or several without parameters, and gives the rows of each. */
  run<R = Record<string, string>>(sql: string, parameters?: unknown[]): Promise<R[][]>;
  readonly broken: boolean;
  close(): Promise<void>;
}

/** How to manage the databases of a server. */
export interface Admin {
  /** All that makes a template on this server differ from one on another: version and user. */
  identity(): Promise<string>;
  /** The databases that carry our mark. `builtAt` is set on a finished template. */
  list(): Promise<Array<{ name: string; builtAt?: number }>>;
  /** Makes a database with our mark: an empty one, or a copy. */
  create(name: string, from?: string): Promise<void>;
  drop(name: string): Promise<void>;
  markBuilt(name: string): Promise<void>;
  /** Locks last until `unlock`, or until the connection is gone. */
  lock(name: string): Promise<void>;
  /** False if anyone holds the lock, this connection included. */
  tryLock(name: string): Promise<boolean>;
  unlock(name: string): Promise<void>;
  /** Ends a connection, and waits until the server has. */
  kill(id: number): Promise<void>;
}

/** The test database, as the parts of an engine need it. */
export interface Workplace {
  /** A connection to it. After `rebuild`, a new one. */
  control(): Promise<Control>;
  /** Makes a copy of what is committed, and gives its name. PostgreSQL cannot while the app is connected. */
  keepCopy(): Promise<string>;
  drop(name: string): void;
  /** Moves the app to a new copy of `from`, or else of the template. */
  rebuild(from?: string): Promise<void>;
}

/** What a rollback leaves behind, such as id counters, and how to put it back. */
export interface Leftovers {
  capture(): Promise<void>;
  /** Called before a statement that may commit the test's transaction. */
  beforeEscape?(): Promise<void>;
  /** Rolls the test's transaction back, and restores the rest. */
  rollBack(connection: Connection, test: { escaped: boolean; tainted: boolean }): Promise<void>;
}

/** Returns tables to the baseline after real commits. */
export interface Resetter {
  capture(): Promise<void>;
  /** `suspect`: the app ran DDL or set a sequence. Resolves to false if the schema had changed; it is restored even so. */
  restore(suspect: boolean): Promise<boolean>;
}

/** All that differs between database servers. */
export interface ServerEngine {
  family: Location['family'];
  label: string;
  syntax: Syntax;
  /** The keys of `extra` that say where to connect. */
  addressKeys: string[];
  /** `library` is the driver's module. Without `database`, the URL's own. */
  connect(library: unknown, location: Location, database?: string): Promise<Control>;
  /** The `extra` options that carry the query options of the server's URL. */
  extraFor(location: Location, database: string, appUrl: string | undefined): object;
  /** Throws if the data source would write outside its database. */
  check?(probe: DataSource): void;
  admin(control: Control): Admin;
  pool(dataSource: DataSource): Pool;
  dialect(): Dialect;
  leftovers(workplace: Workplace): Leftovers;
  resetter(workplace: Workplace, options: ResetOptions): Resetter;
  /** Gives the columns `schema` and `name`. */
  tablesSql: string;
}
