import { schemaChanged } from '../../sql/broken-isolation.js';
import type { Statement } from '../../sql/statement.js';
import type { Isolation } from '../engine.js';
import type { OwnDatabase } from './own-database.js';
import type { Place, Resetter } from './server-engine.js';

const SUSPECT =
  /\b(setval|RESTART)\b|^(CALL|EXECUTE|REFRESH|IMPORT|SECURITY|REASSIGN|BEGIN\s+NOT)\b|^SELECT\b[^]*\bINTO\s+(?!TEMP|@)/i;

/** The part of a statement that is DDL, may run DDL, or sets a sequence. After one, `reset` compares the schema. */
export const partThatMayDefine = (statement: Statement): Statement | undefined =>
  (statement.parts ?? [statement]).find(
    ({ kind, bare }) => kind === 'schema' || (kind === 'write' && SUSPECT.test(bare)),
  );

export function byReset(place: Place, resetter: Resetter): Isolation {
  return {
    setUp: async () => resetter.check?.(),
    capture: () => resetter.capture(),
    begin: async () => void (place.isolated = true),
    async undo() {
      const { schemaStatement, addsSchema } = place;
      // An idle connection holds no lock on a table, so its reset need not come first.
      const ending = place.cleanConnections();
      if (place.hasStragglers) await ending;
      const [intact] = await Promise.all([
        resetter.restore(ending, { checksSchema: !!schemaStatement }),
        ending,
      ]);
      if (!intact && !addsSchema) throw schemaChanged(schemaStatement?.sql);
    },
  };
}

export function byCopy(place: Place, own: OwnDatabase): Isolation {
  let baseline: string | undefined;
  let spare: Promise<string> | undefined;

  /** Moves the app to the copy that is ready, and has the next one made while the test runs. */
  function moveOn(): Promise<void> {
    return own.moveTo(() => {
      const ready = spare ?? own.catalog.copy(baseline!);
      spare = own.catalog.copy(baseline!);
      spare.catch(() => {}); // Reported when it is needed.
      return ready;
    });
  }

  return {
    async capture() {
      for (const outdated of [baseline, await spare]) if (outdated) own.catalog.drop(outdated);
      [baseline, spare] = [await own.setAside(), undefined];
      await moveOn();
    },
    begin: async () => void (place.isolated = true),
    async undo() {
      await place.cleanConnections({ leavesDatabase: true });
      await moveOn();
    },
  };
}
