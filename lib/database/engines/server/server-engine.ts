import type { Location } from '../../../servers/location.js';
import type { Client, Connection, Control, Family, Library } from '../../drivers/driver.js';
import type { Statement, Syntax } from '../../sql/statement.js';
import type { ResetOptions } from '../engine.js';
import type { Dialect } from '../transaction/dialect.js';
import type { SharedSession } from '../transaction/shared-session.js';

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
  /** One more connection, for the caller to close. */
  connect(): Promise<Control>;
  /** Makes a copy of what is committed, and gives its name. On PostgreSQL that ends every connection to it. */
  keepCopy(): Promise<string>;
  readonly catalog: { drop(name: string): void };
  /** Moves the app to a new copy of `from`, or else of the template. */
  rebuild(from?: string): Promise<void>;
}

/** The clients of a database, as a way of isolating needs them. */
export interface Place {
  session: SharedSession | undefined;
  isolated: boolean;
  /** The first statement of the running test that is DDL, may run DDL, or sets a sequence. */
  readonly schemaStatement: Statement | undefined;
  /** A data source has added its tables in the running test. */
  readonly addsSchema: boolean;
  readonly runsCode: boolean;
  /** Whether the test has left something that may hold locks. */
  readonly hasStragglers: boolean;
  anyClient(): Client;
  openShared(client: Client): Promise<Connection>;
  kill(id: number): Promise<void>;
  /**
   * Ends the statements, transactions and session state of a test. With `leavesDatabase`, the connections are
   * about to be closed, and so are not made ready for the next test.
   */
  cleanConnections(options?: { leavesDatabase?: boolean }): Promise<void>;
}

/** What a rollback leaves behind, such as id counters, and how to put it back. */
export interface Leftovers {
  capture(): Promise<void>;
  /** Called before a statement that may commit the test's transaction. */
  beforeEscape?(): Promise<void>;
  /** Rolls the test's transaction back, and restores the rest. Resolves to whether it has reset the session too. */
  rollBack(
    connection: Connection,
    test: { escaped: boolean; tainted: boolean; unsure: boolean },
  ): Promise<boolean>;
}

/** Returns tables to the baseline after real commits. */
export interface Resetter {
  /** Throws if it cannot work on this server. */
  check?(): Promise<void>;
  capture(): Promise<void>;
  /**
   * `checksSchema`: the app ran DDL or set a sequence. `idle` settles when the app's connections have been reset.
   * Resolves to false if the schema had changed; it is restored even so.
   */
  restore(idle: Promise<unknown>, options: { checksSchema: boolean }): Promise<boolean>;
}

/** All that differs between database servers. */
export interface ServerEngine {
  family: Family;
  label: string;
  /** For `db.system.name`. */
  system: string;
  syntax: Syntax;
  /** Without `database`, to the URL's own. */
  connect(library: Library, location: Location, database?: string): Promise<Control>;
  admin(control: Control): Admin;
  dialect(): Dialect;
  leftovers(workplace: Workplace): Leftovers;
  resetter(workplace: Workplace, options: ResetOptions): Resetter;
  /** A statement of a migration, in a form that can run again for the next template. */
  repeatable(statement: Statement, database: string, user: string | undefined): string;
  /** The statements that remove a database or an account that a test made. `name` is as the test spelt it. */
  dropSql(kind: string, name: string): string[];
  /** The role under which row-level security applies as it does for `user`, if the present one bypasses it. */
  limitedRole?(control: Control, user: string | undefined): Promise<string | undefined>;
  /** Gives the database what the app's own account would have brought to its connections. */
  takeOnAccount?(control: Control, user: string, schema: 'may come' | 'if there'): Promise<void>;
  /** Gives the `name` of a stored function that sends notifications. */
  notifyingSql?: string;
  /** Whether `keepCopy` needs the database to itself. */
  copiesAlone: boolean;
  quote(name: string): string;
  /** The placeholder of the parameter at this place, from 1. */
  parameter(place: number): string;
  rowsOf(result: unknown): Array<Record<string, unknown>>;
  /** Gives the `name` of each other database that a statement could reach. */
  neighboursSql?: string;
  /** Gives a row if the database has a routine or a trigger of its own. */
  storedCodeSql: string;
  /** Gives the columns `schema` and `name`. */
  tablesSql: string;
}
