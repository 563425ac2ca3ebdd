import type { Row } from '../../../tables/sql-database.js';
import { reopenSqlite } from '../../../internals/typeorm.js';
import { leftOpen, notInPlace, schemaChanged } from '../../sql/broken-isolation.js';
import type { OrmPlan } from '../schema-plan.js';
import type { DataSource, DataSourceOptions } from '../../../internals/typeorm-types.js';
import type { Statement } from '../../sql/statement.js';
import type { Isolation, ResetOptions, PhysicalDatabase } from '../engine.js';
import { carryOverSql } from './carry-over.js';
import type { Medium } from './media.js';

const SCHEMA_SQL = `SELECT group_concat(sql) AS value FROM (SELECT sql FROM sqlite_master ORDER BY name)`;

/** One SQLite test database. Its commits are real under every strategy; they differ in what they allow. */
export class SqliteDatabase implements PhysicalDatabase {
  readonly #sources: DataSource[] = [];
  #baseline: Uint8Array = new Uint8Array();
  /** The last statement of the transaction that is open. */
  #open: Statement | undefined;
  #schemaStatement: Statement | undefined;
  /** What the app set on its connection before the tests, and a new connection lacks. */
  readonly #pragmas = new Set<string>();
  /** A data source has added its tables in the running test. */
  #addsSchema = false;
  testing = false;

  constructor(
    private readonly medium: Medium,
    private readonly settings: { inPlace: boolean },
  ) {}

  redirect(options: DataSourceOptions): DataSourceOptions {
    return this.medium.redirect(options);
  }

  attach(dataSource: DataSource): void {
    this.#sources.push(dataSource);
  }

  /** Whether the options are those that `redirect` gave. */
  isAt(options: DataSourceOptions): boolean {
    return (
      typeof options.database === 'string' &&
      !this.settings.inPlace &&
      this.redirect(options).database === options.database
    );
  }

  /** Adds another data source's tables. */
  add(plan: OrmPlan): Promise<void> {
    this.#addsSchema = true;
    return plan.build(this.medium.redirect);
  }

  detach(dataSource: DataSource): void {
    this.medium.save(dataSource);
    this.#sources.splice(this.#sources.indexOf(dataSource), 1);
  }

  note(statement: Statement): void {
    const { kind, sql, bare } = statement;
    if (kind === 'commit' || kind === 'rollback') this.#open = undefined;
    else if (kind === 'begin' || this.#open) this.#open = statement;
    if (kind === 'schema') this.#schemaStatement ??= statement;
    if (this.testing || !/^PRAGMA\b.*=/i.test(bare)) return;
    this.#pragmas.delete(sql);
    this.#pragmas.add(sql);
  }

  hasOpenTransaction(): boolean {
    return !!this.#open;
  }

  async rows(sql: string, parameters?: unknown[]): Promise<Row[]> {
    const result: unknown = await this.#sources[0]?.query(sql, parameters);
    return Array.isArray(result) ? result : [];
  }

  async tableNames(): Promise<string[]> {
    const sql = `SELECT name FROM sqlite_master WHERE type = 'table' AND name NOT LIKE 'sqlite!_%' ESCAPE '!'`;
    const tables: Array<{ name: string }> = (await this.#sources[0]?.query(sql)) ?? [];
    return tables.flatMap(({ name }) => [name, `main.${name}`]);
  }

  async #reopen(between: () => void): Promise<void> {
    await reopenSqlite(this.#sources, between);
    this.#open = undefined;
    for (const source of this.#sources) for (const sql of this.#pragmas) await source.query(sql);
  }

  #byImage(undo: (restore: () => Promise<void>) => Promise<void>): Isolation {
    return {
      capture: () => {
        if (this.#sources[0]) this.medium.save(this.#sources[0]);
        return this.#reopen(() => (this.#baseline = this.medium.image()));
      },
      begin: async () => {
        [this.#schemaStatement, this.#addsSchema] = [undefined, false];
      },
      undo: () => undo(() => this.#reopen(() => this.medium.load(this.#baseline))),
    };
  }

  rollback(): Isolation {
    return this.#byImage(async (restore) => {
      const open = this.#open;
      await restore();
      if (open) throw leftOpen(open.sql);
    });
  }

  reset({ ignoreTables = [] }: ResetOptions): Isolation {
    if (this.settings.inPlace) throw notInPlace('reset');
    return this.#byImage(async (restore) => {
      const [source] = this.#sources;
      if (!source) return restore();
      const schemaOf = async (): Promise<unknown> => (await source.query(SCHEMA_SQL))[0].value;
      // The statement may have failed, or the transaction have ended with an error.
      if (this.#open) await source.query('ROLLBACK').catch(() => {});
      const schema = await schemaOf();
      const carryOver = await carryOverSql(
        source,
        ignoreTables.map((name) => name.replace(/^main\./, '')),
      );
      await restore();
      if (!this.#addsSchema && schema !== (await schemaOf())) throw schemaChanged(this.#schemaStatement?.sql);
      for (const sql of carryOver) await source.query(sql);
    });
  }

  perTest(): Isolation {
    if (this.settings.inPlace) throw notInPlace('perTest');
    return this.#byImage((restore) => restore());
  }

  async close(): Promise<void> {
    this.medium.remove();
  }
}
