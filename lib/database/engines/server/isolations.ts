import { schemaChanged } from '../../broken-isolation.js';
import type { Isolation } from '../engine.js';
import type { Place, Resetter } from './server-engine.js';

export function byReset(place: Place, resetter: Resetter): Isolation {
  return {
    setUp: async () => resetter.check?.(),
    capture: () => resetter.capture(),
    begin: async () => void (place.isolated = true),
    async undo() {
      const { schemaStatement, addsSchema } = place;
      // An idle connection holds no lock on a table, so its reset need not come first.
      const ending = place.endLeases();
      if (place.hasStragglers) await ending;
      const [intact] = await Promise.all([resetter.restore(!!schemaStatement, ending), ending]);
      if (!intact && !addsSchema) throw schemaChanged(schemaStatement?.sql);
    },
  };
}

export function byCopy(place: Place): Isolation {
  let baseline: string | undefined;
  let spare: Promise<string> | undefined;

  /** Moves the app to the copy that is ready, and has the next one made while the test runs. */
  function moveOn(): Promise<void> {
    return place.moveTo(() => {
      const ready = spare ?? place.copy(baseline!);
      spare = place.copy(baseline!);
      spare.catch(() => {}); // Reported when it is needed.
      return ready;
    });
  }

  return {
    async capture() {
      for (const outdated of [baseline, await spare]) if (outdated) place.drop(outdated);
      [baseline, spare] = [await place.setAside(), undefined];
      await moveOn();
    },
    begin: async () => void (place.isolated = true),
    async undo() {
      await place.endLeases(true);
      await moveOn();
    },
  };
}
