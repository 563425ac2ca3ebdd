import { codeOf, TestbedError } from '../../../core/errors.js';
import type { ResetOptions } from '../engine.js';
import type { Control, Resetter, Workplace } from '../server/server-engine.js';
import { APP_RELATIONS, literal } from './quote.js';
import { readSequences, restoreSequencesSql, type Sequence } from './sequences.js';
import { FINGERPRINT_SQL } from './tables.js';
import { exportBaseline, installTracker, RESTORE, SEAL_SQL } from './tracker.js';

const LOCK_TIMEOUT = '55P03';

async function valueOf(control: Control, sql: string): Promise<string | undefined> {
  return (await control.run(sql))[0]?.[0]?.value;
}

/** Restores only the tables that a test wrote to, so that its cost does not grow with the schema. */
export class PostgresResetter implements Resetter {
  #sequences: Sequence[] = [];
  #outlineSql = '';
  #outline: string | undefined;
  #fingerprint: string | undefined;
  #seal: string | undefined;
  /** The filled materialized views, each with a query for a hash of its rows, and that hash. */
  #views: Array<{ name: string; sql: string; hash: string | undefined }> = [];

  constructor(
    private readonly workplace: Workplace,
    private readonly options: ResetOptions,
  ) {}

  async capture(): Promise<void> {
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
    this.#fingerprint = await valueOf(control, FINGERPRINT_SQL);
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

  async restore(suspect: boolean): Promise<boolean> {
    const control = await this.workplace.control();
    const restoreIf = async (outline: string | undefined): Promise<boolean> => {
      const sql = `EXECUTE restore_if (${literal(outline ?? '')})`;
      return (await control.run<{ done: boolean }>(sql))[0]![0]!.done;
    };
    try {
      if (suspect || !(await restoreIf(this.#outline))) {
        const sameSchema = (await valueOf(control, FINGERPRINT_SQL)) === this.#fingerprint;
        if (!sameSchema || (await valueOf(control, SEAL_SQL)) !== this.#seal) {
          await this.#rebuild();
          return sameSchema;
        }
        await restoreIf((this.#outline = await valueOf(control, this.#outlineSql)));
      }
      if (suspect) await control.run(restoreSequencesSql(this.#sequences, true));
      if (!(await this.#refreshViews(control))) await this.#rebuild();
    } catch (error) {
      // A connection that the test opened itself still holds a lock. It can keep the old database.
      if (codeOf(error) !== LOCK_TIMEOUT) throw error;
      await this.#rebuild();
    }
    return true;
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
  async #rebuild(): Promise<void> {
    const rows = await exportBaseline(await this.workplace.control());
    await this.workplace.rebuild();
    const control = await this.workplace.control();
    await installTracker(control, this.options, rows);
    if ((await valueOf(control, FINGERPRINT_SQL)) !== this.#fingerprint) {
      await this.capture();
      throw new TestbedError(
        `the test changed a schema that the app or seed() made outside a migration, which the reset strategy ` +
          `cannot make again. Later tests of this suite do not start clean. Use DatabaseStrategy.perTest().`,
      );
    }
    const counters = this.#sequences.map(
      ({ name, value, called }) => `SELECT setval(${literal(name)}, ${value}, ${called})`,
    );
    await control.run([`SELECT ${RESTORE}`, ...counters].join(';\n'));
    await this.capture();
  }
}
