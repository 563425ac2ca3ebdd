import { codeOf } from '../../../core/errors.js';
import type { ResetOptions } from '../engine.js';
import type { Control, Leftovers, Resetter, Workplace } from '../server/server-engine.js';
import { Counters, STATES_SQL, type TableState } from './counters.js';
import { copyRowsSql, identifier, readDefinitions, type Definition } from './definitions.js';

const fingerprintOf = (definitions: Definition[]): string =>
  definitions.map(({ sql }) => sql.replace(/ AUTO_INCREMENT=\d+/, '')).join();

export function mysqlLeftovers(workplace: Workplace): Leftovers {
  let counters: Counters;
  /** A copy of the baseline, made only once a rollback alone may not be enough. */
  let kept: string | undefined;
  const keep = async (): Promise<void> => void (kept ??= await workplace.keepCopy());
  return {
    async capture() {
      if (kept) workplace.drop(kept);
      kept = undefined;
      counters = await Counters.read(await workplace.control());
      if (counters.tables.some(({ engine }) => engine && engine !== 'InnoDB')) await keep();
    },
    beforeEscape: keep,
    async rollBack(connection, { escaped }) {
      // The server warns when a table without transactions, such as a MyISAM one, keeps its changes.
      const [result] = (await connection.send('ROLLBACK')) as [
        { warningStatus?: number; warningCount?: number },
      ];
      if (kept && (escaped || result.warningStatus || result.warningCount)) await workplace.rebuild(kept);
      await counters.restore(await workplace.control());
    },
  };
}

/**
 * Finds the changed tables by checksum, and fills them again from a copy of the baseline. Triggers cannot
 * tell: they fire neither for a cascade nor for TRUNCATE.
 */
export class MysqlResetter implements Resetter {
  #kept: string | undefined;
  #counters!: Counters;
  #definitions: Definition[] = [];
  #tables: Definition[] = [];
  #names = '';
  #checksums: string[] = [];

  constructor(
    private readonly workplace: Workplace,
    private readonly options: ResetOptions,
  ) {}

  async capture(): Promise<void> {
    const { workplace } = this;
    const control = await workplace.control();
    const ignored = this.options.ignoreTables ?? [];
    if (this.#kept) workplace.drop(this.#kept);
    this.#counters = await Counters.read(control, ignored);
    this.#kept = await workplace.keepCopy();
    this.#definitions = await readDefinitions(control);
    const states = (await control.run<TableState>(STATES_SQL))[0]!;
    const plain = this.#counters.tables.filter(({ type }) => type !== 'SEQUENCE').map(({ name }) => name);
    this.#names = states.map(({ name }) => name).join();
    this.#tables = this.#definitions.filter(({ kind, name }) => kind === 'TABLE' && plain.includes(name));
    this.#checksums = (await this.#look(control)).checksums;
  }

  async #look(control: Control): Promise<{ states: TableState[]; checksums: string[] }> {
    const list = this.#tables.map(({ name }) => identifier(name)).join();
    const [states, sums = []] = await control.run<TableState & { Checksum: string }>(
      list ? `${STATES_SQL}; CHECKSUM TABLE ${list}` : STATES_SQL,
    );
    return { states: states!, checksums: sums.map(({ Checksum }) => String(Checksum)) };
  }

  async restore(suspect: boolean): Promise<boolean> {
    const control = await this.workplace.control();
    try {
      const { states, checksums } = await this.#look(control);
      const dirty = this.#tables.filter((_, at) => checksums[at] !== this.#checksums[at]);
      const changed =
        states.map(({ name }) => name).join() !== this.#names ||
        (suspect && fingerprintOf(await readDefinitions(control)) !== fingerprintOf(this.#definitions));
      await (changed ? this.#rebuild() : this.#refill(control, dirty, states));
      return !changed;
    } catch (error) {
      // A connection that the test opened itself still holds a lock. It can keep the old database.
      if (codeOf(error) !== 'ER_LOCK_WAIT_TIMEOUT') throw error;
      await this.#rebuild();
      return true;
    }
  }

  async #refill(control: Control, dirty: Definition[], states: TableState[]): Promise<void> {
    // A trigger cannot be switched off, only dropped.
    const triggers = this.#definitions.filter(({ table }) => dirty.some(({ name }) => name === table));
    const steps = [
      ...triggers.map(({ name }) => `DROP TRIGGER IF EXISTS ${identifier(name)}`),
      ...dirty.flatMap((table) => [`DELETE FROM ${identifier(table.name)}`, copyRowsSql(table, this.#kept!)]),
      ...this.#counters.restoreSql(states),
    ];
    if (steps.length > 0) await control.run(steps.join(';\n'));
    for (const { sql } of triggers) await control.run(sql);
  }

  async #rebuild(): Promise<void> {
    await this.workplace.rebuild(this.#kept);
    await this.#counters.restore(await this.workplace.control());
  }
}
