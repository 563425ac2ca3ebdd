import { codeOf } from '../../../core/errors.js';
import type { Control } from '../../drivers/driver.js';
import type { ResetOptions } from '../engine.js';
import type { Resetter, Workplace } from '../server/server-engine.js';
import { Counters, STATES_SQL, type TableState } from './counters.js';
import { copyRowsSql, identifier, readDefinitions, type Definition } from './definitions.js';

const DATABASE_SQL = `SELECT default_collation_name AS collation FROM information_schema.schemata WHERE schema_name = DATABASE();
  SELECT event_name AS name, event_definition AS body, status FROM information_schema.events WHERE event_schema = DATABASE()`;

async function fingerprintOf(control: Control, definitions: Definition[]): Promise<string> {
  const tables = definitions.map(({ sql }) => sql.replace(/ AUTO_INCREMENT=\d+/, ''));
  return JSON.stringify([tables, await control.run(DATABASE_SQL)]);
}

/** Unlike CHECKSUM TABLE, it tells NULL from empty, and where one value ends and the next begins. */
function digestSql({ name, columns = [] }: Definition, database?: string): string {
  const values = columns.map(({ name: column, isFloat }) => {
    // A FLOAT is shown with fewer digits than it has.
    const value = `CAST(${identifier(column)}${isFloat ? ' + 0e0' : ''} AS BINARY)`;
    return `IFNULL(CONCAT(LENGTH(${value}), ':', ${value}), '-')`;
  });
  const hash = `CAST(CONV(LEFT(SHA2(CONCAT(${values.join()}), 256), 16), 16, 10) AS UNSIGNED)`;
  const table = (database ? `${identifier(database)}.` : '') + identifier(name);
  return `SELECT CONCAT_WS(' ', COUNT(*), SUM(${hash})) AS digest FROM ${table}`;
}

/** A table with at most this many baseline rows is filled again sooner than it is compared. */
const SMALL = 20;

/**
 * InnoDB notes when each table was last written to, by whichever connection, trigger or cascade. Only the tables
 * that it points to are compared with a copy of the baseline, and filled again from that copy.
 */
export class MysqlResetter implements Resetter {
  #kept: string | undefined;
  #counters!: Counters;
  #definitions: Definition[] = [];
  #fingerprint = '';
  #tables: Definition[] = [];
  /** The tables as they were at the last look. */
  #seen = new Map<string, TableState>();
  readonly #digests = new Map<Definition, string>();

  constructor(
    private readonly workplace: Workplace,
    private readonly options: ResetOptions,
  ) {}

  async capture(): Promise<void> {
    const { workplace } = this;
    const control = await workplace.control();
    if (this.#kept) workplace.catalog.drop(this.#kept);
    this.#counters = await Counters.read(control, this.options.ignoreTables ?? []);
    this.#kept = await workplace.keepCopy();
    this.#definitions = await readDefinitions(control);
    this.#fingerprint = await fingerprintOf(control, this.#definitions);
    const plain = this.#counters.tables.filter(({ type }) => type !== 'SEQUENCE').map(({ name }) => name);
    this.#tables = this.#definitions.filter(({ kind, name }) => kind === 'TABLE' && plain.includes(name));
    this.#digests.clear();
    await this.#look(control);
  }

  async #look(control: Control): Promise<TableState[]> {
    const states = (await control.run<TableState>(STATES_SQL))[0]!;
    this.#seen = new Map(states.map((state) => [state.name, state]));
    return states;
  }

  async restore(idle: Promise<unknown>, { checksSchema }: { checksSchema: boolean }): Promise<boolean> {
    const control = await this.workplace.control();
    try {
      const before = this.#seen;
      const states = await this.#look(control);
      const changed =
        [...this.#seen.keys()].join() !== [...before.keys()].join() ||
        (checksSchema &&
          (await fingerprintOf(control, await readDefinitions(control))) !== this.#fingerprint);
      if (changed) await this.#rebuild(idle);
      else await this.#refill(control, await this.#dirty(control, before, { checksSchema }), states);
      return !changed;
    } catch (error) {
      // A rule of the schema has rejected it, or a connection that the test opened itself still holds a lock.
      if (control.broken || !codeOf(error)) throw error;
      await this.#rebuild(idle);
      return true;
    }
  }

  async #dirty(
    control: Control,
    before: Map<string, TableState>,
    { checksSchema }: { checksSchema: boolean },
  ): Promise<Definition[]> {
    const mayDiffer = ({ name }: Definition): boolean => {
      const [old, state] = [before.get(name)!, this.#seen.get(name)!];
      // The time has whole seconds, so it does not show a second write within the second of the last look.
      return (
        checksSchema || state.engine !== 'InnoDB' || state.stamp !== old.stamp || Number(old.recent) === 1
      );
    };
    const candidates = this.#tables.filter(mayDiffer);
    // One whose id counter has moved has been written to, and a small one is not worth a closer look.
    const isKnown = (table: Definition): boolean =>
      this.#counters.hasMoved(this.#seen.get(table.name)!) &&
      parseInt(this.#digests.get(table) ?? '') <= SMALL;
    const unsure = candidates.filter((table) => !isKnown(table));
    if (unsure.length === 0) return candidates;
    const unread = unsure.filter((table) => !this.#digests.has(table));
    const queries = [
      ...unsure.map((table) => digestSql(table)),
      ...unread.map((table) => digestSql(table, this.#kept)),
    ];
    const digests = (await control.run(queries.join(';\n'))).map((rows) => rows[0]!.digest!);
    for (const [at, table] of unread.entries()) this.#digests.set(table, digests[unsure.length + at]!);
    return candidates.filter(
      (table) => !unsure.includes(table) || digests[unsure.indexOf(table)] !== this.#digests.get(table),
    );
  }

  async #refill(control: Control, dirty: Definition[], states: TableState[]): Promise<void> {
    // A trigger cannot be switched off, only dropped.
    const triggers = this.#definitions.filter(({ table }) => dirty.some(({ name }) => name === table));
    const refill = (table: Definition): string[] => [
      `DELETE FROM ${identifier(table.name)}`,
      ...(this.#seen.get(table.name)!.type === 'SYSTEM VERSIONED'
        ? [`DELETE HISTORY FROM ${identifier(table.name)}`]
        : []),
      ...(this.#digests.get(table) === '0' ? [] : [copyRowsSql(table, this.#kept!)]),
    ];
    const steps = [
      ...triggers.map(({ name }) => `DROP TRIGGER IF EXISTS ${identifier(name)}`),
      ...dirty.flatMap(refill),
      ...this.#counters.restoreSql(states),
    ];
    if (steps.length > 0) await control.run(steps.join(';\n'));
    for (const { sql } of triggers) await control.run(sql);
    // Their times are those of the refill now, which the last look has not seen.
    for (const { name } of dirty) this.#seen.get(name)!.recent = '1';
  }

  async #rebuild(idle: Promise<unknown>): Promise<void> {
    await idle;
    await this.workplace.rebuild(this.#kept);
    const control = await this.workplace.control();
    await this.#counters.restore(control);
    this.#fingerprint = await fingerprintOf(control, this.#definitions);
    await this.#look(control);
  }
}
