import type { Socket } from 'node:net';
import type { INestApplicationContext } from '@nestjs/common';
import type { Pattern } from '../records/partial-match.js';
import type { Records } from '../records/selectable-records.js';
import type { SqlDatabase } from '../tables/sql-database.js';

type Step = unknown;

/** A part of an app's world, such as Redis, with its place in the lifecycle. Give it to `this.use()`. */
export interface Plugin<Handle extends object = object> {
  /** Of two plugins with one name, the one that is used last takes the other's place. */
  readonly name: string;
  /** Runs once for each start, before the app is imported. */
  start(context: PluginContext): PluginSteps<Handle> | Promise<PluginSteps<Handle>>;
}

/** What a started plugin gives to tests, and what it does at each step. */
export interface PluginSteps<Handle extends object = object> {
  /** What `this.use()` stands for while the testbed runs. */
  handle: Handle;
  /** After each boot. There are several under `Lifetime.Test`. */
  afterBoot?(app: INestApplicationContext): Step;
  /** After `seed()`. */
  afterSeed?(): Step;
  beginTest?(): Step;
  /** After the test's database has been put back. An error fails the test. */
  endTest?(): Step;
  /** The clock has moved by `ms`, and is now `offsetMs` from the real time. A store that cannot follow throws. */
  moveClock?(move: { ms: number; offsetMs: number }): Step;
  /** What `t.settled()` still has to wait for, a line for each. */
  pending?(): string[] | Promise<string[]>;
}

/** An outgoing connection that is about to be opened. */
export interface OutgoingConnection {
  host: string;
  port: number;
  /** Set for a local socket. */
  path?: string;
  /** `host:port`, or the path. */
  address: string;
  /** What it speaks, if its client is a known one or has sent something. */
  protocol?: 'postgres' | 'mysql' | 'redis' | 'mongodb' | 'smtp' | 'broker';
  /** The line of code that opens it. */
  readonly line: string;
  /** Whether one of these packages opens it. */
  isFrom(...packages: string[]): boolean;
}

/** `connection` stands for the real connection that the statement is about to use. */
export type SqlAdjustment = (statement: {
  engine: 'postgres' | 'mysql';
  sql: string;
  connection: object;
}) => { sql?: string; first?: string };

/** The test, or the time between two, that some code belongs to. */
export interface TestHandle {
  readonly isTest: boolean;
  readonly ended: boolean;
  /** Runs `work` as a part of this test, so that its records and its late writes are this test's. */
  run<T>(work: () => T): T;
}

/** Says how the records of a plugin are found and shown. */
export interface RecordsOptions<T, Fields> {
  /** Of their section in the failure report. */
  title: string;
  /** What one is called in a message. */
  noun: string;
  /** The text that a string or a RegExp selects by. */
  nameOf(record: T): string;
  /** One record in the report. Default: its name. */
  line?(record: T): string;
  /** The record as an object selector is compared with it. Default: the record itself. */
  comparable?(record: T, fields: Fields): object;
}

/** What a plugin can do with its testbed. All of it is undone at the stop. */
export interface PluginContext {
  /** Adds clean-up, which runs last to first after the app has closed. */
  onStop(cleanUp: () => unknown): void;
  /** Adds clean-up that has to wait until nothing of the app can run any more, such as taking a patch off. */
  onInert(cleanUp: () => void): void;
  /** Sets a variable for the app. */
  setVariable(name: string, value: string): void;
  /** Fails the running test or boot, whatever the app does with the error. Returns the error. */
  fail(error: Error): Error;
  /** The test that the running code belongs to. */
  currentTest(): TestHandle;
  /** Runs `work` as a part of the test that is running now, whatever has started the running code. */
  inRunningTest<T>(work: () => T): T;
  /** Adds a note to the report of the running test, or between two tests to that of the next. */
  note(text: string): void;
  /** The app's test databases. */
  databases(): Promise<SqlDatabase[]>;
  /** Whether the running code is this app's, or a test's that may be meant for it. */
  isOurs(): boolean;
  /** Whether the running code was started by a test that has ended. */
  isLate(): boolean;
  /** Whether the running code was started by the app's boot or by a request. */
  isApp(): boolean;
  /** What `t.settled()` does. */
  settled(): Promise<void>;
  /** Runs the plugin's own work, which is neither recorded, redirected nor refused. */
  unobserved<T>(work: () => T): T;
  /** Records that each test has its own of, with selectors and a section in the failure report. */
  records<T extends object, Fields = Pattern<T>>(
    options: RecordsOptions<T, Fields>,
  ): { records: Records<T, Fields>; add(record: T): void };
  /** Sends the connections that `to` gives an address for to that address, without TLS. */
  redirect(
    to: (
      connection: OutgoingConnection,
    ) => { host: string; port: number; prepare?(socket: Socket): void } | undefined,
  ): void;
  /** Sees every other connection. An error refuses it, and fails the test. */
  guard(check: (connection: OutgoingConnection) => Error | undefined): void;
  /** Refuses every connection but to the run's servers and to these, which the fence then lets through too. `advise` adds a way out to a refusal. */
  allowOnly(
    addresses: readonly string[],
    advise?: (connection: OutgoingConnection) => string | undefined,
  ): void;
  /** Lets connections through to a server of the plugin's own. */
  allow(addresses: readonly string[]): void;
  /** Sees each SQL statement of the app as it is sent, and may give other SQL, or a statement to send first. */
  adjustSql(adjust: SqlAdjustment): void;
  /** Calls the `moveClock` of each plugin, except of those with these names. */
  moveClock(move: { ms: number; offsetMs: number }, except: readonly string[]): Promise<void>;
  /**
   * Reaches the worker threads and Node child processes. Each loads the CommonJS `file` before its first
   * connection, and calls its export with a `ChildContext`. `data` is called whenever they are told the news.
   */
  inChildren(file: string, data: () => unknown): void;
}

/** What a plugin can do in a worker thread or a child process. */
export interface ChildContext extends Pick<PluginContext, 'isLate' | 'fail' | 'redirect'> {
  /** What the plugin's `data` last gave, through JSON. */
  data(): unknown;
}
