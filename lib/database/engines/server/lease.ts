import type { Borrowed, Connection, Pool } from '../../../internals/typeorm-pools.js';
import { testHasEnded } from '../../broken-isolation.js';
import { changesSession, statementOf, type Syntax } from '../../statement.js';
import type { Request } from '../transaction/dialect.js';
import type { SharedSession } from '../transaction/shared-session.js';

/** What leases need to know of their database. */
export interface Lender {
  syntax: Syntax;
  /** While set, all statements go through it, not through connections of their own. */
  session: SharedSession | undefined;
  leases: Set<Lease>;
  /** Whether a test is running whose connection state must not reach the next one. */
  isolated: boolean;
  /** Real connections whose state the running test has changed. */
  tainted: Map<number, Connection>;
}

/** What a query runner has in place of a connection, so that it can follow the app from test to test. */
export class Lease implements Borrowed {
  handle?: object;
  /** In a real transaction of its own. */
  inTransaction = false;
  running = 0;
  connection: Connection | undefined;
  #revoked = false;

  private constructor(
    private readonly lender: Lender,
    private readonly pool: Pool,
  ) {}

  static async take(lender: Lender, pool: Pool): Promise<Lease> {
    const lease = new Lease(lender, pool);
    if (!lender.session) lease.connection = await pool.obtain();
    lender.leases.add(lease);
    return lease;
  }

  get raw(): unknown {
    return (this.lender.session?.connection ?? this.connection)?.raw;
  }

  get shared(): boolean {
    return !!this.lender.session;
  }

  direct(sql: string): unknown {
    if (this.#revoked) throw testHasEnded(sql);
    this.lender.session?.allowDirect(this, statementOf(sql, this.lender.syntax));
    return this.raw;
  }

  run(sql: string, query: unknown, parameters: unknown): Promise<unknown> {
    const { session, syntax } = this.lender;
    if (this.#revoked) return Promise.reject(testHasEnded(sql));
    const request = { statement: statementOf(sql, syntax), query, parameters };
    return session && !this.inTransaction ? session.run(this, request) : this.#runOnOwn(request);
  }

  async #runOnOwn({ statement, query, parameters }: Request): Promise<unknown> {
    this.running++;
    try {
      const connection = (this.connection ??= await this.pool.obtain());
      if (this.lender.isolated && changesSession(statement))
        this.lender.tainted.set(connection.id, connection);
      for (const { kind, bare } of statement.parts ?? [statement]) {
        if (kind === 'begin' || /^SET\b.*\bautocommit\s*=\s*(0|OFF)/i.test(bare)) this.inTransaction = true;
        if (kind === 'commit' || kind === 'rollback') this.inTransaction = /\bAND\s+CHAIN/i.test(bare);
      }
      return await connection.send(query, parameters);
    } finally {
      this.running--;
    }
  }

  release(): void {
    this.lender.session?.released(this);
    if (this.#revoked) this.disconnect();
    // The pool would hand an open transaction to the next caller, as in production. The test's end kills it.
    if (this.inTransaction && this.connection) this.lender.tainted.set(this.connection.id, this.connection);
    this.lender.leases.delete(this);
    this.connection?.release();
    this.connection = undefined;
  }

  /** Takes the real connection away. The next statement gets a new one. */
  disconnect(): void {
    this.connection?.destroy();
    this.connection = undefined;
    this.inTransaction = false;
  }

  /** For a lease whose transaction the test's end has undone: the rest of it must not run. */
  revoke(): void {
    this.#revoked = true;
  }
}
