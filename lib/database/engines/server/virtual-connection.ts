import { Trace } from '../../../node/trace.js';
import { testHasEnded } from '../../sql/broken-isolation.js';
import type { Client, Connection, Target } from '../../drivers/driver.js';
import { changesSession, isPlain, type Statement } from '../../sql/statement.js';
import type { Request } from '../transaction/dialect.js';
import type { SharedSession } from '../transaction/shared-session.js';

/** What virtual connections need to know of their database. */
export interface ConnectionSource {
  /** While set, all statements go through it, not through connections of their own. */
  readonly session: SharedSession | undefined;
  readonly virtualConnections: Set<VirtualConnection>;
  /** Whether a test is running whose connection state must not reach the next one. */
  readonly isolated: boolean;
  /** Whether any statement may run stored code, which may do anything to its session. */
  readonly runsCode: boolean;
  /** Where the running code's connection goes. Undefined for the client's own address. */
  target(): Target | undefined;
  open(client: Client, target: Target | undefined, options: { isShared: boolean }): Promise<Connection>;
  /** Ends a connection, and waits until the server has freed what it held. */
  kill(id: number): Promise<void>;
}

/** A statement that gives a new connection a part of the state of the old one. */
interface Lasting extends Request {
  /** It is no test's doing, so every test has it. */
  stays: boolean;
}

const STATE_CALLS =
  /^SELECT\s+(?:(?:\w+\.)?(set_config|pg_\w*advisory_\w+|get_lock|release_\w*locks?)\s*\()(?![^]*\bFROM\b)/i;
const APP_QUERY = /\/(knex\/lib\/execution|sequelize\/lib\/dialects\/\w+\/query\.js|kysely\/|pg-pool\/)/;

const lasts = (statement: Statement): boolean =>
  changesSession(statement) && (statement.kind === 'session' || STATE_CALLS.test(statement.bare));

/** What a client has in place of a connection, so that it can follow the app from test to test. */
export class VirtualConnection {
  readonly handle: object;
  /** In a real transaction of its own. */
  inTransaction = false;
  running = 0;
  connection: Connection | undefined;
  #target: Target | undefined;
  /** The running test may have changed the session, or has done so by a statement that shows it. */
  #use: 'none' | 'used' | 'changed' = 'none';
  /** Its transaction was undone at a test's end, and the rest of it must not run. */
  #revoked = false;
  /** Nothing but settings has gone through it so far, as while a pool sets it up. */
  #fresh = true;
  #bornInTest: boolean;
  #beforeTransaction: Lasting[] | undefined;

  constructor(
    private readonly source: ConnectionSource,
    readonly client: Client,
    /** Replaced when it changes, never changed in place. */
    public lasting: Lasting[] = [],
  ) {
    this.handle = client.handle;
    this.#bornInTest = source.isolated;
    source.virtualConnections.add(this);
  }

  /** The real connection that statements go to now. */
  get current(): Connection | undefined {
    return this.source.session?.connection ?? this.connection;
  }

  run(request: Request): Promise<unknown> {
    const { session } = this.source;
    const { kind, sql, bare } = request.statement;
    if (this.#revoked) {
      this.#revoked = !['begin', 'commit', 'rollback'].includes(kind);
      if (kind !== 'begin' && kind !== 'rollback') return Promise.reject(testHasEnded(sql));
    }
    if (this.#fresh && !changesSession(request.statement) && (kind !== 'read' || /\bFROM\b/i.test(bare)))
      this.#fresh = false;
    // The stack is known only now.
    const setsUp = this.#fresh && !this.client.pool && !new Trace().passes(APP_QUERY);
    const own = { ...request, stays: !this.source.isolated || setsUp };
    return session && !this.inTransaction ? session.run(this, own) : this.#runOnOwn(own);
  }

  /** Notes what a statement that has succeeded did to the session. */
  keep(request: Request & { stays?: boolean }, { rollbackUndoes }: { rollbackUndoes: boolean }): void {
    for (const statement of request.statement.parts ?? [request.statement]) {
      const { kind, sql } = statement;
      if (kind === 'begin') this.#beforeTransaction = this.lasting;
      if (kind === 'rollback' && rollbackUndoes) this.lasting = this.#beforeTransaction ?? this.lasting;
      if (kind === 'commit' || kind === 'rollback') this.#beforeTransaction = undefined;
      if (!lasts(statement)) continue;
      const parameters = request.statement.parts ? undefined : request.parameters;
      const query = typeof request.query === 'string' ? sql : { ...request.query, text: sql };
      const stays = request.stays ?? false;
      const repeats = (each: Lasting): boolean =>
        each.stays === stays &&
        each.statement.sql === sql &&
        String(each.parameters) === String(parameters) &&
        !sql.includes('@');
      const earlier = /^DISCARD\s+ALL\b/i.test(statement.bare)
        ? []
        : this.lasting.filter((each) => !repeats(each));
      this.lasting = [...earlier, { statement, query, parameters, stays }];
    }
  }

  /** Opens its real connection, unless it has the right one. */
  async connect(): Promise<Connection> {
    const target = this.source.target();
    if (!this.inTransaction && (this.connection?.broken || target !== this.#target)) this.disconnect();
    if (this.connection) return this.connection;
    const connection = await this.source.open(this.client, target, { isShared: false });
    this.disconnect();
    [this.connection, this.#target] = [connection, target];
    if (!this.source.virtualConnections.has(this)) connection.close();
    for (const { query, parameters } of this.lasting) await connection.send(query, parameters);
    return connection;
  }

  async #runOnOwn(request: Request): Promise<unknown> {
    const { statement, query, parameters } = request;
    this.running++;
    try {
      const isReady = this.connection?.broken === false && this.#target === this.source.target();
      const connection = isReady ? this.connection! : await this.connect();
      if (this.source.isolated && this.#use !== 'changed' && (this.source.runsCode || !isPlain(statement)))
        this.#use = changesSession(statement) ? 'changed' : 'used';
      for (const { kind, bare } of statement.parts ?? [statement]) {
        if (kind === 'begin' || /^SET\b.*\bautocommit\s*=\s*(0|OFF)/i.test(bare)) this.inTransaction = true;
        if (kind === 'commit' || kind === 'rollback') this.inTransaction = /\bAND\s+CHAIN/i.test(bare);
      }
      const result = await connection.send(query, parameters);
      this.keep(request, { rollbackUndoes: this.client.address.family === 'postgres' });
      return result;
    } finally {
      this.running--;
    }
  }

  /** The pool would hand an open transaction to the next caller, as in production. The test's end kills it. */
  release(): void {
    this.source.session?.released(this);
    this.#revoked = false;
  }

  /** Takes the real connection away. The next statement gets a new one. */
  disconnect(): void {
    this.connection?.close();
    this.connection = undefined;
    this.inTransaction = false;
    this.#use = 'none';
  }

  /** Starts a new session, as the client has asked. */
  forget(): void {
    this.source.session?.released(this, { closed: true });
    this.lasting = [];
    this.disconnect();
  }

  revoke(): void {
    this.#revoked = true;
  }

  get isNotified(): boolean {
    return this.lasting.some(({ statement }) => /^LISTEN\b/i.test(statement.bare));
  }

  /** Whether it has to be connected even while it sends nothing. */
  get listens(): boolean {
    return this.isNotified || this.lasting.some(({ statement }) => /lock\w*\s*\(/i.test(statement.bare));
  }

  get isBusy(): boolean {
    return this.inTransaction || this.running > 0;
  }

  /** It has no transaction, no running statement and no setting of its own. */
  get isAsNew(): boolean {
    return !this.isBusy && !this.#revoked && !this.#beforeTransaction && this.lasting.length === 0;
  }

  /** Ends the statements, the transaction and the session state that a test has left. */
  async endTest({ leavesDatabase }: { leavesDatabase: boolean }): Promise<void> {
    const { connection, client } = this;
    const kept = this.lasting.filter(({ stays }) => stays);
    const lostSome = kept.length < this.lasting.length;
    const mayLackSetUp = lostSome && this.#bornInTest;
    if (lostSome) this.lasting = kept;
    [this.#bornInTest, this.#beforeTransaction] = [false, undefined];
    if (this.inTransaction && !client.isIdle) this.revoke();
    if (connection && (this.isBusy || this.#use === 'changed')) {
      this.disconnect();
      // Closing a socket neither stops a running statement nor waits until the server has freed its locks.
      await this.source.kill(connection.id);
    } else if (connection && this.#use === 'used' && !leavesDatabase) {
      await this.#reset(connection);
    }
    // Only its pool knows which of those statements it sends on every new connection.
    if (mayLackSetUp && client.isIdle) client.evict();
    else if (!this.connection && this.listens && !leavesDatabase) await this.connect();
  }

  /** A stored function or a trigger may have changed the session, and nothing shows how. */
  async #reset(connection: Connection): Promise<void> {
    this.#use = 'none';
    const plain = this.lasting.every(({ parameters }) => !(parameters as unknown[] | undefined)?.length);
    try {
      if (!(await connection.reset(plain ? this.lasting.map(({ statement }) => statement.sql) : [])))
        throw new Error('no reset');
      if (!plain) for (const { query, parameters } of this.lasting) await connection.send(query, parameters);
    } catch {
      this.disconnect();
      await this.source.kill(connection.id);
    }
  }

  close(): void {
    this.source.session?.released(this, { closed: true });
    this.source.virtualConnections.delete(this);
    this.disconnect();
  }
}
