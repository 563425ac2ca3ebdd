import { until } from '../../../node/real-time.js';
import { TestbedError } from '../../../core/errors.js';
import { origin } from '../../../core/origin.js';
import type { SqlAdjustment } from '../../../core/plugin.js';
import { notInPlace, serverFailed } from '../../sql/broken-isolation.js';
import type { Address, Client, ClientQuery, Connection, Library, Target } from '../../drivers/driver.js';
import { statementOf, type Statement } from '../../sql/statement.js';
import type { Isolation, ResetOptions, PhysicalDatabase } from '../engine.js';
import type { Runner } from '../schema-plan.js';
import type { Request } from '../transaction/dialect.js';
import type { SharedSession } from '../transaction/shared-session.js';
import { adjusted } from './adjusted.js';
import { DatabaseNames } from './database-names.js';
import { byCopy, byReset, partThatMayDefine } from './isolations.js';
import { VirtualConnection, type ConnectionSource } from './virtual-connection.js';
import type { OwnDatabase } from './own-database.js';
import { Rollback } from './rollback.js';
import type { Place, ServerEngine } from './server-engine.js';
import { ServerObjects } from './server-objects.js';

interface ServerDatabaseOptions {
  engine: ServerEngine;
  library: Library;
  /** Opens a connection in a way that the guards let through. */
  dial(open: () => Promise<Connection>): Promise<Connection>;
  /** Neither is set for a database that is used in place. */
  own?: OwnDatabase;
  template?: Target;
  names?: DatabaseNames;
  /** The plugins' changes to each statement. */
  adjustments?: readonly SqlAdjustment[];
  /** Where a database in place is. */
  address?: Address;
  /** Gives the SQL to send for a statement that has the test database's name in it already. May throw. */
  rewrite?(statement: Statement): string;
}

const send: ClientQuery['send'] = (connection, text, parameters) => connection.send(text, parameters);

/** One database on a server, with the clients that use it: a test database, a template, or the app's own. */
export class ServerDatabase implements PhysicalDatabase, ConnectionSource, Place {
  readonly engine: ServerEngine;
  readonly own: OwnDatabase | undefined;
  readonly names: DatabaseNames;
  readonly virtualConnections = new Set<VirtualConnection>();
  session: SharedSession | undefined;
  isolated = false;
  closed = false;
  schemaStatement: Statement | undefined;
  addsSchema = false;
  /** The app or `seed()` may have defined something. */
  hasNewSchema = false;
  testing = false;
  hasStragglers = false;
  readonly #objects: ServerObjects;
  #hasCode = true;
  #rollback: Rollback | undefined;
  /** Kept between the library's own statements, as connecting takes far longer than one of them. */
  #spare: ReturnType<ServerDatabase['borrow']> | undefined;
  /** Its options serve where the library needs a connection to a database in place. */
  lastClient: Client | undefined;

  constructor(private readonly options: ServerDatabaseOptions) {
    ({ engine: this.engine, own: this.own } = options);
    this.names = options.names ?? new DatabaseNames(this.engine.syntax);
    this.#objects = new ServerObjects(this.engine);
    if (this.own) this.names.add(this.own.full.database.replace(/\d+$/, ''), { numbered: true });
    this.own?.users.add({ leave: () => this.#disconnect(), arrive: () => this.#reconnect() });
  }

  /** Where it is. Undefined for a database in place, which each client reaches by its own address. */
  get full(): Target | undefined {
    return this.own?.full ?? this.options.template;
  }

  target(): Target | undefined {
    if (!this.own?.limited.role) return this.full;
    const from = origin.getStore();
    return !from?.building && (this.testing || from?.testbed) ? this.own.limited : this.full;
  }

  open(client: Client, target: Target | undefined, { isShared }: { isShared: boolean }): Promise<Connection> {
    return this.options.dial(() => client.open(target, { isShared }));
  }

  openShared(client: Client): Promise<Connection> {
    return this.open(client, this.own?.limited ?? this.full, { isShared: true });
  }

  addVirtualConnection(client: Client, lasting?: VirtualConnection['lasting']): VirtualConnection {
    this.lastClient = client;
    return new VirtualConnection(this, client, lasting);
  }

  anyClient(): Client {
    const first = [...this.virtualConnections].find((virtual) => virtual !== this.#spare?.virtual);
    return first?.client ?? this.lastClient ?? this.options.library.client(this.options.address);
  }

  /** A client's statement as it is to be sent here. Throws if it must not be. */
  prepare(statement: Statement, given: ClientQuery, parameters: unknown): Request {
    const query = adjusted(given, this.engine.family, this.options.adjustments);
    const database = this.full?.database;
    if (!database) return { statement, query, parameters };
    const { engine, names } = this;
    if (this.isolated)
      this.#objects.check(statement, { rolledBack: !!this.session && engine.family === 'postgres' });
    let text = names.rewrite(statement.sql, database);
    text = this.options.rewrite?.({ ...statement, sql: text }) ?? text;
    const moved = names.rewriteParameters(text, parameters, database);
    if (text === statement.sql) return { statement, query, parameters: moved };
    return { statement: statementOf(text, engine.syntax), query: { ...query, text }, parameters: moved };
  }

  note(statement: Statement): void {
    if (!this.isolated) return void (this.hasNewSchema ||= statement.kind === 'schema' || !!statement.parts);
    const found = partThatMayDefine(statement);
    this.schemaStatement ??= found;
    if (found && origin.getStore()?.building) this.addsSchema = true;
  }

  /** A statement has succeeded. */
  ran({ statement }: Request, result: unknown): void {
    const isLasting = this.own && (!this.session || this.engine.family === 'mysql');
    if (!this.isolated || !isLasting || statement.kind === 'read') return;
    const warnings = (result as Array<{ warningStatus?: number }> | undefined)?.[0]?.warningStatus;
    this.#objects.ran(statement, { made: warnings === 0 });
  }

  /** A client for the library's own statements. They run where the app's do, and so see the test's rows. */
  borrow(): Runner & { virtual: VirtualConnection } {
    const client = this.full ? this.options.library.client() : this.anyClient();
    const [virtual, { syntax, rowsOf }] = [new VirtualConnection(this, client), this.engine];
    const rows: Runner['rows'] = async (text, parameters) =>
      rowsOf(await virtual.run(this.prepare(statementOf(text, syntax), { text, send }, parameters)));
    return { virtual, rows, close: () => virtual.close() };
  }

  rows(sql: string, parameters?: unknown[]): Promise<Array<Record<string, unknown>>> {
    const runner = this.#spare ?? this.borrow();
    this.#spare = undefined;
    return runner.rows(sql, parameters).finally(() => {
      if (this.own && !this.closed && !this.#spare && runner.virtual.isAsNew) this.#spare = runner;
      else runner.close();
    });
  }

  /** Commits what `rollback().setUp()` has held back. */
  async commitSession(): Promise<void> {
    const { session } = this;
    await until(5000, () => !session?.hasOpenTransaction && !session?.isBusy);
    this.session = undefined;
    await session?.connection.send('COMMIT');
    this.#rollback?.leave();
    if (session?.violation) throw session.violation;
  }

  hasOpenTransaction(): boolean {
    return (
      !!this.session?.hasOpenTransaction ||
      [...this.virtualConnections].some((virtual) => virtual.inTransaction)
    );
  }

  /** PostgreSQL sends what a connection has been notified of before it answers that connection. */
  async pingListeners(): Promise<void> {
    for (const { isNotified, isBusy, connection } of this.virtualConnections)
      if (isNotified && !isBusy) await connection?.send('SELECT 1').catch(() => {});
  }

  async tableNames(): Promise<string[]> {
    const tables = await this.rows(this.engine.tablesSql);
    return tables.flatMap(({ schema, name }) => [String(name), `${String(schema)}.${String(name)}`]);
  }

  rollback(): Isolation {
    const leftovers = this.own && this.engine.leftovers(this.own);
    return this.#explained((this.#rollback ??= new Rollback(this, this.engine.dialect(), leftovers)));
  }

  reset(options: ResetOptions): Isolation {
    if (!this.own) throw notInPlace('reset');
    return this.#explained(byReset(this, this.engine.resetter(this.own, options)));
  }

  perTest(): Isolation {
    if (!this.own) throw notInPlace('perTest');
    return this.#explained(byCopy(this, this.own));
  }

  get runsCode(): boolean {
    return this.#hasCode || !!this.schemaStatement;
  }

  /** Turns a driver's error in any step into one that names the server. */
  #explained(isolation: Isolation): Isolation {
    const step = (name: keyof Isolation) => async (): Promise<void> => {
      try {
        const control = name === 'capture' && (await this.own?.control());
        if (control) this.#hasCode = (await control.run(this.engine.storedCodeSql))[0]!.length > 0;
        await isolation[name]?.();
      } catch (cause) {
        throw cause instanceof TestbedError
          ? cause
          : serverFailed('isolate the test', this.full?.location.shown, cause);
      }
    };
    return { setUp: step('setUp'), capture: step('capture'), begin: step('begin'), undo: step('undo') };
  }

  async cleanConnections({ leavesDatabase = false }: { leavesDatabase?: boolean } = {}): Promise<void> {
    const virtualConnections = [...this.virtualConnections];
    this.hasStragglers = !this.#objects.isEmpty || virtualConnections.some((virtual) => virtual.isBusy);
    [this.isolated, this.addsSchema, this.schemaStatement] = [false, false, undefined];
    await Promise.all(virtualConnections.map((virtual) => virtual.endTest({ leavesDatabase })));
    for (const sql of this.#objects.takeUndoing()) await (await this.own!.control()).run(sql).catch(() => {});
  }

  async kill(id: number): Promise<void> {
    await this.own?.catalog.kill(id);
  }

  #disconnect(): void {
    this.#rollback?.leave();
    for (const virtual of this.virtualConnections) virtual.disconnect();
  }

  async #reconnect(): Promise<void> {
    for (const virtual of this.virtualConnections) if (virtual.listens) await virtual.connect();
  }

  async close(): Promise<void> {
    this.closed = true;
    this.#disconnect();
    for (const { client } of this.virtualConnections) if (client.isIdle) client.evict();
    this.virtualConnections.clear();
    this.lastClient = this.#spare = undefined;
    await this.own?.close();
  }
}
