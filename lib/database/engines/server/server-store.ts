import { within } from '../../../core/clock.js';
import { messageOf, TestbedError } from '../../../core/errors.js';
import { clientLibraryOf, type Connection, type Pool } from '../../../internals/typeorm-pools.js';
import { notInPlace } from '../../broken-isolation.js';
import type { DataSource, DataSourceOptions } from '../../orms/typeorm/types.js';
import type { Location } from '../../../servers/location.js';
import type { Statement, Syntax } from '../../statement.js';
import type { SharedSession } from '../transaction/shared-session.js';
import type { Engine, Isolation, ResetOptions, Store, StoreRequest } from '../engine.js';
import { Catalog } from './catalog.js';
import { addressOf, connectionOptions, withoutReplicas } from '../../orms/typeorm/connection-options.js';
import { byCopy, byReset } from './isolations.js';
import { Lease, type Lender } from './lease.js';
import { Rollback } from './rollback.js';
import type { Control, ServerEngine, Workplace } from './server-engine.js';

/** A test database that we made on a server. */
interface Own {
  catalog: Catalog;
  location: Location;
  library: unknown;
  name: string;
  fromTemplate(): Promise<string>;
}

/** One test database on a server, or the app's own when it is used in place. */
export class ServerStore implements Store, Lender, Workplace {
  readonly syntax: Syntax;
  readonly leases = new Set<Lease>();
  readonly tainted = new Map<number, Connection>();
  readonly pools = new Map<DataSource, Pool>();
  session: SharedSession | undefined;
  isolated = false;
  /** The first statement of the running test that is DDL, or that sets a sequence. */
  schemaStatement: Statement | undefined;
  #rollback: Rollback | undefined;
  #control: Promise<Control> | undefined;

  constructor(
    readonly engine: ServerEngine,
    readonly own: Own | undefined,
  ) {
    this.syntax = engine.syntax;
  }

  redirect(options: DataSourceOptions): DataSourceOptions {
    const { own, engine } = this;
    if (own) return connectionOptions(engine, options, own.location, own.name);
    return { ...withoutReplicas(options), installExtensions: false } as DataSourceOptions;
  }

  attach(dataSource: DataSource): void {
    const pool = this.engine.pool(dataSource);
    this.pools.set(dataSource, pool);
    pool.intercept(() => Lease.take(this, pool));
  }

  async detach(dataSource: DataSource): Promise<void> {
    const pool = this.pools.get(dataSource);
    this.pools.delete(dataSource);
    await this.#rollback?.leave(pool);
    // A pool does not close while one of its connections is out.
    if (this.pools.size === 0) for (const lease of this.leases) lease.disconnect();
  }

  note(statement: Statement): void {
    this.schemaStatement ??= (statement.parts ?? [statement]).find(
      ({ kind, bare }) => kind === 'schema' || (kind === 'write' && /\b(setval|RESTART)\b/i.test(bare)),
    );
  }

  hasOpenTransaction(): boolean {
    return !!this.session?.hasOpenTransaction || [...this.leases].some((lease) => lease.inTransaction);
  }

  async tableNames(): Promise<string[]> {
    const [dataSource] = this.pools.keys();
    const tables: Array<{ schema: string; name: string }> =
      (await dataSource?.query(this.engine.tablesSql)) ?? [];
    return tables.flatMap(({ schema, name }) => [name, `${schema}.${name}`]);
  }

  rollback(): Isolation {
    return this.#explained((this.#rollback ??= new Rollback(this)));
  }

  reset(options: ResetOptions): Isolation {
    if (!this.own) throw notInPlace('reset');
    return this.#explained(byReset(this, this.engine.resetter(this, options)));
  }

  copy(): Isolation {
    if (!this.own) throw notInPlace('perTest');
    return this.#explained(byCopy(this, this.own.catalog));
  }

  #explained(isolation: Isolation): Isolation {
    const step = (name: keyof Isolation) => async (): Promise<void> => {
      try {
        await isolation[name]?.();
      } catch (cause) {
        if (cause instanceof TestbedError) throw cause;
        const where = this.own ? ` at ${this.own.location.shown}` : '';
        throw new TestbedError(
          `cannot isolate the test, as the database server${where} failed or is gone: ${messageOf(cause)}`,
          { cause },
        );
      }
    };
    return { setUp: step('setUp'), capture: step('capture'), begin: step('begin'), undo: step('undo') };
  }

  /** Ends the statements, transactions and connection state that a test left on real connections. */
  async stopStragglers(): Promise<void> {
    const leases = [...this.leases];
    const busy = leases.filter((lease) => lease.inTransaction || lease.running > 0);
    const ids = new Set([...this.tainted.keys(), ...busy.flatMap((lease) => lease.connection?.id ?? [])]);
    for (const lease of busy) lease.revoke();
    for (const [id, connection] of this.tainted) {
      const holder = leases.find((lease) => lease.connection?.id === id);
      if (!holder) connection.evict();
      else if (!busy.includes(holder)) holder.disconnect();
    }
    this.tainted.clear();
    // Closing a socket neither stops a running statement nor waits until the server has freed its locks.
    for (const id of ids) await this.own?.catalog.kill(id);
    for (const lease of busy) lease.disconnect();
    this.isolated = false;
  }

  control(): Promise<Control> {
    const { library, location, name } = this.own!;
    return (this.#control ??= this.engine.connect(library, location, name));
  }

  async #closeControl(): Promise<void> {
    const control = this.#control;
    this.#control = undefined;
    await control?.then((open) => open.close()).catch(() => {});
  }

  /** Closes every connection of the app, and opens new ones to the database that `between` names. */
  async reconnect(between: () => Promise<string>): Promise<void> {
    const own = this.own!;
    await this.#rollback?.leave();
    for (const lease of this.leases) lease.disconnect();
    this.tainted.clear();
    const closing = [...this.pools.values()].map((pool) => pool.close());
    // A connection that the app took from the pool itself may never come back.
    await within(1000, Promise.allSettled([...closing, this.#closeControl()]));
    try {
      own.name = await between();
    } finally {
      for (const [{ options }, pool] of this.pools) await pool.open(this.redirect(options));
    }
  }

  keepCopy(): Promise<string> {
    return this.own!.catalog.copy(this.own!.name);
  }

  drop(name: string): void {
    this.own!.catalog.drop(name);
  }

  async rebuild(from?: string): Promise<void> {
    const { catalog, name, fromTemplate } = this.own!;
    await this.reconnect(() => (from ? catalog.copy(from) : fromTemplate()));
    catalog.drop(name);
  }

  async close(): Promise<void> {
    await this.#closeControl();
    await this.own?.catalog.close();
  }
}

async function open(engine: ServerEngine, { probe, plan, locate }: StoreRequest): Promise<Store> {
  if (!locate) return new ServerStore(engine, undefined);
  engine.check?.(probe);
  const location = await locate(engine.family);
  const library: unknown = clientLibraryOf(probe);
  const catalog = await Catalog.open(engine, library, location);
  const fromTemplate = (): Promise<string> =>
    catalog.fromTemplate(plan.key, (name) =>
      plan.build((options) => connectionOptions(engine, options, location, name)),
    );
  try {
    await catalog.sweep();
    return new ServerStore(engine, { catalog, location, library, name: await fromTemplate(), fromTemplate });
  } catch (error) {
    await catalog.close().catch(() => {});
    throw error;
  }
}

export function onServer(engine: ServerEngine, system: string): Engine {
  return { system, syntax: engine.syntax, addressOf, open: (request) => open(engine, request) };
}
