import { schemaChanged } from '../../broken-isolation.js';
import type { Isolation } from '../engine.js';
import type { Catalog } from './catalog.js';
import type { Resetter } from './server-engine.js';
import type { ServerStore } from './server-store.js';

export function byReset(store: ServerStore, resetter: Resetter): Isolation {
  return {
    capture: () => resetter.capture(),
    async begin() {
      store.isolated = true;
      store.schemaStatement = undefined;
    },
    async undo() {
      const { schemaStatement } = store;
      await store.stopStragglers();
      if (!(await resetter.restore(!!schemaStatement))) throw schemaChanged(schemaStatement?.sql);
    },
  };
}

export function byCopy(store: ServerStore, catalog: Catalog): Isolation {
  let baseline: string | undefined;
  let spare: Promise<string> | undefined;

  /** Moves the app to the copy that is ready, and has the next one made while the test runs. */
  function moveOn(): Promise<void> {
    return store.reconnect(() => {
      const ready = spare ?? catalog.copy(baseline!);
      spare = catalog.copy(baseline!);
      spare.catch(() => {}); // Reported when it is needed.
      return ready;
    });
  }

  return {
    async capture() {
      for (const outdated of [baseline, await spare]) if (outdated) catalog.drop(outdated);
      // The database that the app has used so far is left as it is, to be copied.
      [baseline, spare] = [store.own!.name, undefined];
      await moveOn();
    },
    async undo() {
      const used = store.own!.name;
      await store.stopStragglers();
      await moveOn();
      catalog.drop(used);
    },
  };
}
