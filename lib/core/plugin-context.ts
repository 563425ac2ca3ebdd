import type { Socket } from 'node:net';
import type { Pattern } from '../records/partial-match.js';
import type { Records } from '../records/selectable-records.js';
import type { SqlDatabase } from '../tables/sql-database.js';
import type { OutgoingConnection } from './outgoing-connection.js';

/**
 * Gives other `sql` for a statement, or one to send `first`. `connection` stands for the real connection that
 * the statement is about to use.
 * @example
 * context.adjustSql(({ engine }) => (engine === 'mysql' ? { first: "SET time_zone = '+00:00'" } : {}));
 */
export type SqlAdjustment = (statement: {
  engine: 'postgres' | 'mysql';
  sql: string;
  connection: object;
}) => { sql?: string; first?: string };

/**
 * The test, or the time between two, that some code belongs to.
 * @example const test = context.currentTest();
 */
export interface TestHandle {
  /**
   * Whether it is a test, and not the time between two.
   * @example if (context.currentTest().isTest) context.note('The card was declined.');
   */
  readonly isTest: boolean;
  /**
   * Whether it is over.
   * @example if (context.currentTest().ended) throw new Error('A charge came after its test');
   */
  readonly ended: boolean;
  /**
   * Runs `work` as a part of this test, so that its records and its late writes are this test's.
   * @example
   * const test = context.currentTest();
   * setImmediate(() => test.run(() => payServer.save()));
   */
  run<T>(work: () => T): T;
}

/**
 * Says how the records of a plugin are found and shown.
 * @example context.records<{ id: string }>({ title: 'Charges', noun: 'charge', nameOf: ({ id }) => id });
 */
export interface RecordsOptions<T, Fields> {
  /**
   * The title of their section in the failure report.
   * @example context.records<URL>({ title: 'Webhooks', noun: 'webhook', nameOf: String });
   */
  title: string;
  /**
   * What one record is called in a message.
   * @example context.records<URL>({ title: 'Webhooks', noun: 'webhook', nameOf: String });
   */
  noun: string;
  /**
   * Gives the text that a string or a RegExp selects by.
   * @example context.records<URL>({ title: 'Webhooks', noun: 'webhook', nameOf: (url) => url.pathname });
   */
  nameOf(record: T): string;
  /**
   * Gives the line of one record in the report. Default: its name.
   * @example
   * context.records<URL>({ title: 'Webhooks', noun: 'webhook', nameOf: String, line: (url) => url.host });
   */
  line?(record: T): string;
  /**
   * Gives the record as an object selector is compared with it. Default: the record itself.
   * @example
   * context.records<URL, { path: string }>({
   *   title: 'Webhooks',
   *   noun: 'webhook',
   *   nameOf: String,
   *   comparable: (url) => ({ path: url.pathname }),
   * });
   */
  comparable?(record: T, fields: Fields): object;
}

/**
 * What a plugin can do with its testbed, all of which is undone at the stop.
 * @example const start = (context: PluginContext) => context.setVariable('UPLOAD_DIR', 'uploads');
 */
export interface PluginContext {
  /**
   * Adds clean-up, which runs last to first after the app has closed.
   * @example context.onStop(() => rm('uploads', { recursive: true }));
   */
  onStop(cleanUp: () => unknown): void;
  /**
   * Adds clean-up that has to wait until nothing of the app can run any more, such as taking a patch off.
   * @example
   * const { random } = Math;
   * context.onInert(() => (Math.random = random));
   */
  onInert(cleanUp: () => void): void;
  /**
   * Sets a variable for the app.
   * @example context.setVariable('PAYMENTS_URL', `http://127.0.0.1:${payServer.port}`);
   */
  setVariable(name: string, value: string): void;
  /**
   * Fails the running test or boot, whatever the app does with the error, and returns the error.
   * @example throw context.fail(new Error('The card was charged twice'));
   */
  fail(error: Error): Error;
  /**
   * Gives the test that the running code belongs to.
   * @example const { isTest, ended } = context.currentTest();
   */
  currentTest(): TestHandle;
  /**
   * Runs `work` as a part of the test that is running now, whatever has started the running code.
   * @example context.inRunningTest(() => context.note('The payment provider called back.'));
   */
  inRunningTest<T>(work: () => T): T;
  /**
   * Adds a note to the report of the running test, or between two tests to that of the next.
   * @example context.note('The card was declined.');
   */
  note(text: string): void;
  /**
   * Gives the app's test databases.
   * @example for (const database of await context.databases()) await database.query('DELETE FROM orders');
   */
  databases(): Promise<SqlDatabase[]>;
  /**
   * Whether the running code is this app's, or a test's that may be meant for it.
   * @example if (context.isOurs()) context.note('The app charged a card.');
   */
  isOurs(): boolean;
  /**
   * Whether the running code was started by a test that has ended.
   * @example if (context.isLate()) throw new Error('A charge came after its test');
   */
  isLate(): boolean;
  /**
   * Whether the running code was started by the app's boot or by a request.
   * @example const sender = context.isApp() ? 'the app' : 'the test';
   */
  isApp(): boolean;
  /**
   * Waits for the test's background work, as `t.settled()` does.
   * @example await context.settled();
   */
  settled(): Promise<void>;
  /**
   * Runs the plugin's own work, which is neither recorded, redirected nor refused.
   * @example await context.unobserved(() => fetch(`http://127.0.0.1:${payServer.port}/reset`));
   */
  unobserved<T>(work: () => T): T;
  /**
   * Makes records that each test has its own of, with selectors and a section in the failure report.
   * @example
   * const { records, add } = context.records<{ id: string }>({
   *   title: 'Charges',
   *   noun: 'charge',
   *   nameOf: ({ id }) => id,
   * });
   */
  records<T extends object, Fields = Pattern<T>>(
    options: RecordsOptions<T, Fields>,
  ): { records: Records<T, Fields>; add(record: T): void };
  /**
   * Sends the connections that `to` gives an address for to that address, without TLS.
   * @example
   * context.redirect(({ host }) =>
   *   host === 'pay.example' ? { host: '127.0.0.1', port: payServer.port } : undefined,
   * );
   */
  redirect(
    to: (
      connection: OutgoingConnection,
    ) => { host: string; port: number; prepare?(socket: Socket): void } | undefined,
  ): void;
  /**
   * Sees every connection that is not redirected. An error refuses it, and fails the test.
   * @example context.guard(({ protocol }) => (protocol === 'smtp' ? new Error('A real mail') : undefined));
   */
  guard(check: (connection: OutgoingConnection) => Error | undefined): void;
  /**
   * Refuses every connection but to the run's servers and to these, which the fence then lets through too.
   * `advise` adds a way out to a refusal. `excuse` is asked about work that the boot has started, and with `true`
   * the connection is refused without failing anything.
   * @example context.allowOnly(['localhost:9000'], ({ address }) => `Start a fake for ${address}.`);
   */
  allowOnly(
    addresses: readonly string[],
    advise?: (connection: OutgoingConnection) => string | undefined,
    excuse?: (connection: OutgoingConnection) => boolean,
  ): void;
  /**
   * Lets connections through to a server of the plugin's own.
   * @example context.allow([`127.0.0.1:${payServer.port}`]);
   */
  allow(addresses: readonly string[]): void;
  /**
   * Sees each SQL statement of the app as it is sent, and may give other SQL, or a statement to send first.
   * @example context.adjustSql(({ sql }) => ({ sql: sql.replaceAll('random()', '0.5') }));
   */
  adjustSql(adjust: SqlAdjustment): void;
  /**
   * Calls the `moveClock` of each plugin, except of those with these names.
   * @example await context.moveClock({ ms: 60_000, offsetMs: 60_000 }, ['mongo']);
   */
  moveClock(move: { ms: number; offsetMs: number }, except: readonly string[]): Promise<void>;
  /**
   * Has each worker thread and Node child process load the CommonJS `file` before its first connection, and
   * call its export with a `ChildContext`. `data` is called whenever they are brought up to date.
   * @example context.inChildren(require.resolve('./in-child.cjs'), () => ({ port: payServer.port }));
   */
  inChildren(file: string, data: () => unknown): void;
}

/**
 * What a plugin can do in a worker thread or a child process.
 * @example child.redirect(({ port }) => (port === 25 ? { host: '127.0.0.1', port: 2525 } : undefined));
 */
export interface ChildContext extends Pick<PluginContext, 'isLate' | 'fail' | 'redirect'> {
  /**
   * Gives what the plugin's `data` last gave, through JSON.
   * @example const { port } = child.data() as { port: number };
   */
  data(): unknown;
}
