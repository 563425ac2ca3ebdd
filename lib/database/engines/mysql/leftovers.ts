import type { Leftovers, Workplace } from '../server/server-engine.js';
import { Counters } from './counters.js';

export function mysqlLeftovers(workplace: Workplace): Leftovers {
  let counters: Counters;
  /** A copy of the baseline, made only once a rollback alone may not be enough. */
  let kept: string | undefined;
  const keep = async (): Promise<void> => void (kept ??= await workplace.keepCopy());
  return {
    async capture() {
      if (kept) workplace.catalog.drop(kept);
      kept = undefined;
      counters = await Counters.read(await workplace.control());
      if (counters.tables.some(({ engine }) => engine && engine !== 'InnoDB')) await keep();
    },
    beforeEscape: keep,
    async rollBack(connection, { escaped, unsure }) {
      // The server warns when a table without transactions, such as a MyISAM one, keeps its changes.
      const [result] = (await connection.send('ROLLBACK')) as [{ warningStatus?: number }];
      if (kept && (escaped || result.warningStatus)) await workplace.rebuild(kept);
      // A stored function may have taken a lock or set a variable.
      const reset = async (): Promise<unknown> =>
        !unsure || connection.broken || (await connection.reset([])) || connection.close();
      const control = await workplace.control();
      await Promise.all([reset(), counters.restore(control)]);
      return unsure;
    },
  };
}
