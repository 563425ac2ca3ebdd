import type { Control } from '../../drivers/driver.js';
import { identifier } from './definitions.js';

export interface TableState {
  name: string;
  /** The next id, for a table that has them. */
  next: string | null;
  type: string;
  engine: string | null;
  /** Changes with a write in a later second than the last one, and with TRUNCATE. */
  stamp: string;
  /** 1 if the last write was within the last second. */
  recent: string | null;
}

export const STATES_SQL = `SELECT table_name AS name, auto_increment AS next, table_type AS type, engine AS engine,
    CONCAT_WS(' ', update_time, table_rows > 0) AS stamp, update_time >= NOW() - INTERVAL 1 SECOND AS recent
  FROM information_schema.tables WHERE table_schema = DATABASE() ORDER BY table_name`;

/** The id counters and MariaDB sequences of a baseline. Neither a rollback nor a delete moves them back. */
export class Counters {
  private constructor(
    readonly tables: TableState[],
    private readonly restarts: string[],
  ) {}

  static async read(control: Control, ignored: string[] = []): Promise<Counters> {
    const tables = (await control.run<TableState>(STATES_SQL))[0]!.filter(
      ({ name }) => !ignored.includes(name),
    );
    const restarts: string[] = [];
    for (const { name } of tables.filter(({ type }) => type === 'SEQUENCE')) {
      const [rows] = await control.run(`SELECT NEXTVAL(${identifier(name)}) AS next`);
      restarts.push(`ALTER SEQUENCE ${identifier(name)} RESTART WITH ${rows![0]!.next}`);
    }
    if (restarts.length > 0) await control.run(restarts.join('; '));
    return new Counters(tables, restarts);
  }

  hasMoved({ name, next }: TableState): boolean {
    return this.tables.some((table) => table.name === name && table.next !== next);
  }

  /** The statements that get from the counters `now` back to these. */
  restoreSql(now: TableState[]): string[] {
    const current = new Map(now.map(({ name, next }) => [name, next]));
    const moved = this.tables.filter(({ name, next }) => next !== null && current.get(name) !== next);
    return [
      ...moved.map(({ name, next }) => `ALTER TABLE ${identifier(name)} AUTO_INCREMENT = ${next}`),
      ...this.restarts,
    ];
  }

  async restore(control: Control): Promise<void> {
    const steps = this.restoreSql((await control.run<TableState>(STATES_SQL))[0]!);
    if (steps.length > 0) await control.run(steps.join('; '));
  }
}
