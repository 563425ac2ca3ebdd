import { codeOf, TestbedError } from '../../../core/errors.js';
import type { Control } from '../../drivers/driver.js';
import type { ResetOptions } from '../engine.js';
import type { Resetter, Workplace } from '../server/server-engine.js';
import { APP_RELATIONS, literal } from '../../sql/postgres-quote.js';
import { DEPARTED_SQL, SEAL_SQL } from './seal.js';
import { readSequences, restoreSequencesSql, type Sequence } from './sequences.js';
import { FINGERPRINT_SQL } from './tables.js';
import { canRestoreAll, exportBaseline, installTracker, RESTORE } from './tracker.js';

async function valueOf(control: Control, sql: string): Promise<string | undefined> {
  return (await control.run(sql))[0]?.[0]?.value;
}

/** Restores only the tables that a test wrote to, so that its cost does not grow with the schema. */
export class PostgresResetter implements Resetter {
  #sequences: Sequence[] = [];
  #outlineSql = '';
  #outline: string | undefined;
  #seal: string | undefined;
  /** A copy of the baseline, made where the app or `seed()` has added to what the template has. */
  #kept: string | undefined;
  /** Some rule rejects the quick restore of a table, so the copy has the baseline's rows too. */
  #isKeptWhole = false;
  /** The filled materialized views, each with a query for a hash of its rows, and that hash. */
  #views: Array<{ name: string; sql: string; hash: string | undefined }> = [];

  constructor(
    private readonly workplace: Workplace,
    private readonly options: ResetOptions,
  ) {}

  /** A pooler gives its clients ids of its own. In transaction mode, they also take turns on one backend. */
  async check(): Promise<void> {
    const backendOf = async (control: Control): Promise<number> =>
      Number(await valueOf(control, 'SELECT pg_backend_pid() AS value'));
    const control = await this.workplace.control();
    const first = await backendOf(control);
    if (first === control.id) return;
    const other = await this.workplace.connect();
    try {
      for (let tries = 0; tries < 5; tries++) {
        if ((await backendOf(other)) !== first && (await backendOf(control)) === first) continue;
        throw new TestbedError(
          `cannot use the reset strategy behind a pooler in transaction mode, such as PgBouncer: it needs sessions of its own.\n` +
            `Point databaseServer or TESTBED_DATABASE_URL at PostgreSQL itself, or use DatabaseStrategy.transaction().`,
        );
      }
    } finally {
      await other.close();
    }
  }

  async capture(): Promise<void> {
    const { workplace } = this;
    const control = await workplace.control();
    const departed = this.#seal
      ? this.#views.length > 0 || (await valueOf(control, SEAL_SQL)) !== this.#seal
      : await valueOf(control, DEPARTED_SQL);
    if (departed && this.#kept) workplace.catalog.drop(this.#kept);
    if (departed) this.#kept = await workplace.keepCopy();
    await this.#install();
    this.#isKeptWhole = !(await canRestoreAll(await workplace.control()));
    if (!this.#isKeptWhole) return;
    if (this.#kept) workplace.catalog.drop(this.#kept);
    this.#kept = await workplace.keepCopy();
    await this.#install();
  }

  async #install(): Promise<void> {
    const control = await this.workplace.control();
    const { tables, outlineSql } = await installTracker(control, this.options);
    const reset = new Set(tables.map(({ oid }) => oid));
    // A table that keeps its rows needs its sequence to keep counting.
    this.#sequences = (await readSequences(control)).filter((sequence) =>
      sequence.tables.length > 0
        ? sequence.tables.every((oid) => reset.has(oid))
        : (this.options.schemas?.includes(sequence.schema) ?? true),
    );
    await control.run(`DEALLOCATE ALL; PREPARE restore_if (text) AS
      SELECT CASE WHEN value = $1 THEN ${RESTORE} AND (${restoreSequencesSql(this.#sequences)}) >= 0 END AS done
      FROM (${outlineSql}) o`);
    [this.#outlineSql, this.#outline] = [outlineSql, await valueOf(control, outlineSql)];
    this.#seal = await valueOf(control, SEAL_SQL);
    const [views] = await control.run<{ name: string }>(
      `SELECT format('%I.%I', n.nspname, c.relname) AS name FROM ${APP_RELATIONS} AND c.relkind = 'm' AND c.relispopulated`,
    );
    this.#views = [];
    for (const { name } of views!) {
      const sql = `SELECT md5(string_agg(ROW(v.*)::text, '' ORDER BY ROW(v.*)::text)) AS value FROM ${name} v`;
      this.#views.push({ name, sql, hash: await valueOf(control, sql) });
    }
  }

  async restore(idle: Promise<unknown>, { checksSchema }: { checksSchema: boolean }): Promise<boolean> {
    const control = await this.workplace.control();
    const restoreIf = async (outline: string | undefined): Promise<boolean> => {
      const sql = `EXECUTE restore_if (${literal(outline ?? '')})`;
      return (await control.run<{ done: boolean }>(sql))[0]![0]!.done;
    };
    try {
      if (checksSchema || !(await restoreIf(this.#outline))) {
        await idle;
        if ((await valueOf(control, SEAL_SQL)) !== this.#seal || (await this.#lostLargeObjects(control))) {
          const fingerprint = await valueOf(control, FINGERPRINT_SQL);
          await this.#rebuild(idle);
          return fingerprint === (await valueOf(await this.workplace.control(), FINGERPRINT_SQL));
        }
        await restoreIf((this.#outline = await valueOf(control, this.#outlineSql)));
      }
      if (checksSchema) await control.run(restoreSequencesSql(this.#sequences, { all: true }));
      if (!(await this.#refreshViews(control))) await this.#rebuild(idle);
    } catch (error) {
      // A rule of the schema has rejected it, or a connection that the test opened itself still holds a lock.
      if (control.broken || !codeOf(error)) throw error;
      await this.#rebuild(idle);
    }
    return true;
  }

  async #lostLargeObjects(control: Control): Promise<boolean> {
    const part = (outline: string | undefined): string | undefined => outline?.split('/')[1];
    return part(await valueOf(control, this.#outlineSql)) !== part(this.#outline);
  }

  /** False if a view cannot be brought back this way, as it was out of date in the baseline. */
  async #refreshViews(control: Control): Promise<boolean> {
    for (const { name, sql, hash } of this.#views) {
      if ((await valueOf(control, sql)) === hash) continue;
      await control.run(`REFRESH MATERIALIZED VIEW ${name}`);
      if ((await valueOf(control, sql)) !== hash) return false;
    }
    return true;
  }

  /** Moves the app to a new copy of the template, filled with the baseline. */
  async #rebuild(idle: Promise<unknown>): Promise<void> {
    await idle;
    if (this.#isKeptWhole) return this.workplace.rebuild(this.#kept).then(() => this.#install());
    const rows = await exportBaseline(await this.workplace.control());
    await this.workplace.rebuild(this.#kept);
    const control = await this.workplace.control();
    await installTracker(control, this.options, rows);
    const counters = this.#sequences.map(
      ({ name, value, called }) => `SELECT setval(${literal(name)}, ${value}, ${called})`,
    );
    await control.run([`SELECT ${RESTORE}`, ...counters].join(';\n'));
    await this.#install();
  }
}
