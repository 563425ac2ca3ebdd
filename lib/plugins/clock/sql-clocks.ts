import { realDateNow } from '../../node/real-time.js';
import type { PluginContext, SqlAdjustment } from '../../core/plugin.js';
import type { SqlDatabase } from '../../tables/sql-database.js';
import { installInPostgres, movePostgres } from './postgres.js';
import { withoutSysdate, withPostgresCalls } from './time-words.js';

/** The SQL databases of a testbed, as the clock moves them. */
export class SqlClocks {
  /** Why each database cannot follow, or undefined if it can. */
  readonly #obstacles = new Map<SqlDatabase, string | undefined>();
  /** The connections to MySQL whose time has been set. */
  readonly #frozen = new WeakSet<object>();
  #hasPostgresCalls = false;
  #offsetMs = 0;

  constructor(private readonly context: PluginContext) {
    context.adjustSql((statement) => this.#adjust(statement));
  }

  /** MySQL's session time stands still once it is set, so it is set again for each statement. */
  #adjust({ engine, sql, connection }: Parameters<SqlAdjustment>[0]): ReturnType<SqlAdjustment> {
    if (engine === 'postgres') return this.#hasPostgresCalls ? { sql: withPostgresCalls(sql) } : {};
    if (this.#offsetMs === 0)
      return this.#frozen.delete(connection) ? { first: 'SET timestamp = DEFAULT' } : {};
    this.#frozen.add(connection);
    return { sql: withoutSysdate(sql), first: `SET timestamp = ${(realDateNow() + this.#offsetMs) / 1000}` };
  }

  async #prepare(database: SqlDatabase): Promise<string | undefined> {
    if (database.engine === 'sqlite') return 'SQLite takes its time from the system';
    if (database.engine === 'mysql') return undefined;
    const [found] = await database.query('SELECT current_database() AS name');
    return String(found?.name).startsWith('testbed_')
      ? installInPostgres(database)
      : `it is the app's own, which is not ours to change`;
  }

  /** Before the baseline is taken, so that every test's database has it. */
  async prepare(): Promise<void> {
    for (const database of await this.context.databases())
      this.#obstacles.set(database, await this.#prepare(database));
    const onPostgres = [...this.#obstacles].filter(([{ engine }]) => engine === 'postgres');
    this.#hasPostgresCalls = onPostgres.length > 0 && onPostgres.every(([, obstacle]) => !obstacle);
  }

  /** The first database that cannot follow, unless its engine is one of `except`. */
  async obstacle(except: readonly string[]): Promise<{ database: SqlDatabase; reason: string } | undefined> {
    for (const database of await this.context.databases()) {
      const isLate = !this.#obstacles.has(database) && database.engine !== 'mysql';
      const reason = isLate ? 'the app has opened it only after seed()' : this.#obstacles.get(database);
      if (reason && !except.includes(database.engine)) return { database, reason };
    }
    return undefined;
  }

  async move(offsetMs: number): Promise<void> {
    this.#offsetMs = offsetMs;
    for (const [database, obstacle] of this.#obstacles)
      if (database.engine === 'postgres' && !obstacle)
        await this.context.unobserved(() => movePostgres(database, offsetMs));
  }
}
